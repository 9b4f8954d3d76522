"""A study's report."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from fedltsat.orbital.bodies import Floats
from fedltsat.records.folder import Run
from fedltsat.records.study import Group, Study, read_study
from fedltsat.records.wording import hours, size
from fedltsat.report.charts import AXES, COLOURS, Plot, curve_canvas, history, short
from fedltsat.report.page import Page

MOST_CURVES = 14


def study_page(folder: Path) -> Page:
    study = read_study(folder)
    groups, sign = study.groups, -1 if study.measure == "accuracy" else 1
    best = min(
        groups, key=lambda group: (group.diverged, sign * fmean(group.final(study.measure) or [sign * math.inf]))
    )
    tiles = [(study.final_cell(best).split(" ±")[0], f"best final {study.measure}: {best.name}")]
    headline = f"{best.name} ends best, with {study.measure} {study.final_cell(best)}"
    if sure := [group for group in groups if len(group.to_target("round")) == len(group.seeds)]:
        quickest = min(sure, key=lambda group: fmean(group.to_target("mission_seconds")))
        leanest = min(sure, key=lambda group: fmean(group.to_target("bytes_up")))
        took, target = hours(fmean(quickest.to_target("mission_seconds"))), quickest.summaries[0]["target"]
        tiles += [
            (took, f"soonest to the target: {quickest.name}"),
            (size(fmean(leanest.to_target("bytes_up"))), f"least uplink to it: {leanest.name}"),
        ]
        if not study.crossed:
            sent = size(fmean(quickest.to_target("bytes_up")))
            headline = (
                f"{quickest.name} reaches {target['measure']} {target['value']:g} first, after {took} and {sent} up"
            )
    runs = sum(len(group.seeds) for group in groups)
    tiles.append((f"{runs:,}", f"runs, {len(best.seeds)} of each combination"))

    all_settings = [Run(group.folders[0]).settings for group in groups]
    return Page(
        kicker=study.title,
        headline=headline,
        tiles=tiles,
        table=study.table(),
        alerts=list(dict.fromkeys(line for group in groups for line in group.summaries[0]["warnings"]))[:20],
        plots=_plots(study),
        settings={
            k: v for k, v in all_settings[0].items() if k != "seed" and all(other.get(k) == v for other in all_settings)
        },
    )


def _plots(study: Study) -> list[Plot]:
    if not study.crossed:
        curves = {group.name: _mean_curve(group, study.measure) for group in study.groups[:MOST_CURVES]}
        return [
            _plot(study, curves, axis, axis, f"{study.measure.capitalize()} against {axis.replace('round', 'rounds')}")
            for axis in AXES
        ]
    down, across = study.groups[0].labels
    columns: dict[str, dict[str, dict[str, Floats]]] = {}
    for group in study.groups:
        columns.setdefault(group.labels[across], {})[group.labels[down]] = _mean_curve(group, study.measure)
    return [
        _plot(study, curves, "round", f"column-{at}", title) for at, (title, curves) in enumerate(columns.items(), 1)
    ]


def _plot(study: Study, curves: dict[str, dict[str, Floats]], axis: str, name: str, title: str) -> Plot:
    target = study.groups[0].summaries[0]["target"].get("value")
    columns = 3 if max(map(len, curves)) <= 12 else 1
    height = 3.0 + 0.18 * math.ceil(len(curves) / columns)
    figure, axes = curve_canvas(study.measure, axis, [curve["value"] for curve in curves.values()], target, height)
    lines = []
    for at, curve in enumerate(curves.values()):
        colour = COLOURS[at % len(COLOURS)]
        lines += axes.plot(
            curve[axis], curve["value"], color=colour, linewidth=1.4, linestyle="-" if at < len(COLOURS) else "--"
        )
        axes.fill_between(curve[axis], curve["least"], curve["greatest"], color=colour, alpha=0.15, linewidth=0)
    figure.legend(lines, [short(label, 56) for label in curves], loc="outside lower center", ncols=columns)
    return Plot(f"{study.measure}-{name}", title, figure, "The mean of the seeds, and their range.")


def _mean_curve(group: Group, measure: str) -> dict[str, Floats]:
    """Over the rounds that every seed recorded, leaving out those that diverged unless all did."""
    pairs = list(zip(group.folders, group.summaries, strict=True))
    kept: Sequence[tuple[Path, dict[str, int]]] = [pair for pair in pairs if pair[1]["status"] != "diverged"] or pairs
    rounds = min(summary["rounds"] for _, summary in kept)
    curves = [history(folder, measure, rounds) for folder, _ in kept]
    length = min(len(curve["value"]) for curve in curves)
    stacked = {key: np.array([curve[key][:length] for curve in curves]) for key in curves[0]}
    means = {key: values.mean(axis=0) for key, values in stacked.items()}
    return means | {"least": stacked["value"].min(axis=0), "greatest": stacked["value"].max(axis=0)}
