"""A study's report."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from fedltsat.orbital.bodies import Floats
from fedltsat.records.comparison import Comparison, Group
from fedltsat.records.folder import Run
from fedltsat.records.wording import counted, goal, hours, size
from fedltsat.report.charts import AXES, MEASURES, Plot, canvas, curve_canvas, history, short
from fedltsat.report.colours import COLOURS
from fedltsat.report.page import Page

MOST_CURVES = 14
MOST_ALERTS = 20
Curves = list[tuple[str, dict[str, Floats]]]


def study_page(study: Comparison) -> Page:
    groups, tiles, headline = study.groups, [], "No combination finished all of its runs with a score"
    if best := study.best_at_end():
        tiles.append((study.final_cell(best[0]).split(" ±")[0], f"best final {study.measure}: {_names(best)}"))
        headline = f"{_names(best)} end{'s' * (len(best) == 1)} best, with {study.measure} {study.final_cell(best[0])}"
    elif study.is_race:
        headline = "No combination reaches the target in every run" if study.target else "The targets differ"
    if quickest := study.best_to_target("mission_seconds"):
        leanest = study.best_to_target("bytes_up")
        took = hours(fmean(quickest[0].to_target("mission_seconds")))
        tiles += [
            (took, f"soonest to the target: {_names(quickest)}"),
            (size(fmean(leanest[0].to_target("bytes_up"))), f"fewest bytes to ground by then: {_names(leanest)}"),
        ]
        if not (study.crossed or study.totals):
            target = goal(quickest[0].summaries[0]["target"])
            headline = f"{_names(quickest)} reach{'es' * (len(quickest) == 1)} {target} first, after {took}"
    runs = sum(len(group.seeds) for group in groups)
    tiles.append((f"{runs:,}", f"runs, {len(groups[0].seeds)} of each combination"))

    return Page(
        kicker=study.title,
        headline=headline,
        tiles=tiles,
        table=study.table(),
        notes=study.notes(),
        alerts=alerts(study),
        plots=_plots(study),
        settings=shared_settings(study),
    )


def shared_settings(study: Comparison) -> dict[str, object]:
    first, *others = (Run(group.folders[0]).settings for group in study.groups)
    return {k: v for k, v in first.items() if k != "seed" and all(other.get(k) == v for other in others)}


def _names(tied: Sequence[Group]) -> str:
    return " and ".join(g.name for g in tied) if len(tied) < 3 else f"{tied[0].name} and {len(tied) - 1} others"


def alerts(study: Comparison) -> list[str]:
    runs = [(group, summary) for group in study.groups for summary in group.summaries]
    endings = {group.name: f"{group.name}: {summary['message']}" for group, summary in runs if "message" in summary}
    lines = [*endings.values(), *dict.fromkeys(line for _, summary in runs for line in summary["warnings"])]
    rest = len(lines) - MOST_ALERTS
    return lines[:MOST_ALERTS] + [f"The runs' summary.json files hold {counted(rest, 'more warning')}."] * (rest > 0)


def _plots(study: Comparison) -> list[Plot]:
    if study.totals:
        return [_cost_plot(study)]
    if not study.crossed:
        best = study.ranked()[:MOST_CURVES]
        curves = [(group.name, _mean_curve(group, study.measure)) for group in study.groups if group in best]
        title = f"{study.measure.capitalize()} against"
        left_out = f" Only the best {len(best)} of {len(study.groups)} combinations are drawn."
        note = left_out * (len(best) < len(study.groups))
        return [_plot(study, curves, axis, axis, f"{title} {axis.replace('round', 'rounds')}", note) for axis in AXES]
    down, across = study.groups[0].labels
    columns: dict[str, Curves] = {}
    for group in study.groups:
        columns.setdefault(group.labels[across], []).append((group.labels[down], _mean_curve(group, study.measure)))
    return [
        _plot(study, curves, "round", f"column-{at}", title) for at, (title, curves) in enumerate(columns.items(), 1)
    ]


def _plot(study: Comparison, curves: Curves, axis: str, name: str, title: str, note: str = "") -> Plot:
    columns = 3 if max(len(label) for label, _ in curves) <= 12 else 1
    height = 3.0 + 0.18 * math.ceil(len(curves) / columns)
    figure, axes = curve_canvas(study.measure, axis, [curve["value"] for _, curve in curves], study.target, height)
    lines = []
    for at, (_, curve) in enumerate(curves):
        colour = COLOURS[at % len(COLOURS)]
        lines += axes.plot(
            curve[axis], curve["value"], color=colour, linewidth=1.4, linestyle="-" if at < len(COLOURS) else "--"
        )
        axes.fill_between(curve[axis], curve["least"], curve["greatest"], color=colour, alpha=0.15, linewidth=0)
    figure.legend(lines, [short(label, 56) for label, _ in curves], loc="outside lower center", ncols=columns)
    return Plot(
        f"{study.measure}-{name}",
        title,
        figure,
        "The mean of the runs until the first of them ends, and their range." + note,
    )


def _cost_plot(study: Comparison) -> Plot:
    """The first label gives a curve its colour, and the second its dashes."""
    figure, axes = canvas(7.2, 4.4)
    colours, dashes = (
        list(dict.fromkeys(column)) for column in zip(*(g.labels.values() for g in study.groups), strict=True)
    )
    for group in study.groups:
        curve, (first, second) = _mean_curve(group, study.measure), group.labels.values()
        colour, is_first = COLOURS[colours.index(first) % len(COLOURS)], second == dashes[0]
        look: Any = {"linestyle": "-" if is_first else "--", "marker": "o" if is_first else "s", "markersize": 4}
        axes.plot(
            curve["bytes"],
            curve["value"],
            color=colour,
            linewidth=1.3,
            markevery=slice(-1, None),
            label=group.name,
            **look,
        )
        axes.fill_between(curve["bytes"], curve["least"], curve["greatest"], color=colour, alpha=0.12, linewidth=0)
    axes.set(xlabel=AXES["bytes"], ylabel=MEASURES[study.measure], xscale="log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(EngFormatter("B"))
    axes.xaxis.set_minor_locator(NullLocator())
    if study.measure == "accuracy":
        axes.yaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        # The first rounds would squeeze the ends, which are what is compared, into a sliver.
        if finals := [score for group in study.groups for score in group.final("accuracy")]:
            axes.set_ylim(max(0, min(finals) - 0.1), min(1, max(finals) + 0.02))
    figure.legend(loc="outside lower center", ncols=len(colours))
    title = f"{study.measure.capitalize()} against bytes"
    return Plot(
        f"{study.measure}-bytes", title, figure, "The mean of the runs, and their range. A mark is a run's end."
    )


def _mean_curve(group: Group, measure: str) -> dict[str, Floats]:
    """Over the rounds that every run recorded, leaving out those that ended early unless all did."""
    pairs = list(zip(group.folders, group.summaries, strict=True))
    kept: Sequence[tuple[Path, dict[str, int]]] = [pair for pair in pairs if pair[1]["status"] == "done"] or pairs
    rounds = min(summary["rounds"] for _, summary in kept)
    curves = [history(folder, measure, rounds) for folder, _ in kept]
    length = min(len(curve["value"]) for curve in curves)
    stacked = {key: np.array([curve[key][:length] for curve in curves]) for key in curves[0]}
    means = {key: values.mean(axis=0) for key, values in stacked.items()}
    return means | {"least": stacked["value"].min(axis=0), "greatest": stacked["value"].max(axis=0)}
