"""A run's report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from fedltsat.files.plugins import plain_name
from fedltsat.records import folder as files
from fedltsat.records.wording import counted, hours, quality, size, summary_lines
from fedltsat.report.charge import charge_plot
from fedltsat.report.charts import AXES, MEASURES, Plot, canvas, curve_canvas, history, short
from fedltsat.report.colours import BLUE, INK, ORANGE
from fedltsat.report.geography import timeline, world_map
from fedltsat.report.page import Page
from fedltsat.report.time_spent import time_spent_bar
from fedltsat.report.updates import staleness_histogram, work_timeline

MOST_BARS = 200
MOST_CLASSES_NUMBERED = 16


def run_page(run: files.Run) -> Page:
    summary, settings, folder = run.summary, run.settings, run.folder
    measure = next((name for name in MEASURES if name in summary), None)
    asynchronous = settings["schedule.mode"] == "async"
    plots: list[Plot | None] = []
    if measure:
        curve = history(folder, measure, summary["rounds"])
        for axis in AXES:
            figure, axes = curve_canvas(measure, axis, [curve["value"]], summary["target"].get("value"))
            axes.plot(
                curve[axis], curve["value"], color=BLUE, linewidth=1.6, marker="." if len(curve[axis]) < 20 else ""
            )
            plots.append(
                Plot(f"{measure}-{axis}", f"{measure.capitalize()} against {axis.replace('round', 'rounds')}", figure)
            )
    if "time_spent" in summary:
        plots.append(time_spent_bar(summary["time_spent"], settings["schedule.mode"]))
    if (folder / files.SKY).exists():
        sky = files.read_json(folder / files.SKY)
        if capacity_wh := settings.get("power.battery-wh"):
            plots.append(charge_plot(folder, sky["start_ms"], capacity_wh, settings["power.reserve"]))
        plots += [
            work_timeline(folder, sky["start_ms"]),
            staleness_histogram(folder) if asynchronous else None,
            timeline(sky, files.table_rows(folder / files.TRANSFERS), summary["mission_seconds"] / 3600),
            world_map(sky),
        ]
    plots += [_participation(list(files.table_rows(folder / files.SATELLITES))), _confusion(summary)]

    spent = f"{hours(summary['mission_seconds'])} and {size(summary['bytes_up'] + summary['bytes_down'])}"
    ended = [] if summary["status"] == "done" else [summary.get("message") or f"This run is {summary['status']}."]
    return Page(
        kicker=plain_name(
            (summary["app"]["name"] if "app" in summary else f"{settings['strategy.name']} · {settings['task.name']}")
            + f" · {counted(summary['satellites'], 'satellite')} · {settings['schedule.policy']}"
            f"{' · asynchronous' * asynchronous}"
        ),
        headline=f"{quality(summary).capitalize()} after {spent}",
        tiles=[
            (quality(summary).split()[-1], f"final {measure}") if measure else ("n/a", "no score"),
            (hours(summary["mission_seconds"]), f"of mission, in {counted(summary['rounds'], 'round')}"),
            (size(summary["bytes_up"]), "sent to ground"),
            (size(summary["bytes_down"]), "sent to space"),
        ],
        facts=[(label, line) for label, line in summary_lines(summary) if label not in ("Result", "To space")],
        alerts=ended + summary["warnings"],
        plots=[plot for plot in plots if plot],
        settings=settings,
    )


def _participation(satellites: list[dict[str, str]]) -> Plot | None:
    if not satellites:
        return None
    asked, answered = (np.array([int(row[column]) for row in satellites]) for column in ("asked", "answered"))
    figure, axes = canvas(9, 2.4)
    if len(satellites) <= MOST_BARS:
        edges = np.arange(len(satellites) + 1) - 0.5
        if (asked > answered).any():
            axes.stairs(asked, edges, fill=True, color=ORANGE, label="asked, but not heard")
            figure.legend(loc="outside upper right")
        axes.stairs(answered, edges, fill=True, color=BLUE)
        axes.vlines(edges, 0, asked.max(), color="white", linewidth=0.8)
        ticks = range(0, len(satellites), -(-len(satellites) // 12))
        axes.set_xticks(ticks, [satellites[at]["satellite"] for at in ticks])
        axes.set(xlabel="Satellite", ylabel="Updates", xlim=(edges[0], edges[-1]))
    else:
        axes.hist(
            answered, list(np.arange(0, answered.max() + 2, 1 + answered.max() // 60) - 0.5), color=BLUE, rwidth=0.9
        )
        axes.set(xlabel="Updates delivered", ylabel="Satellites")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(visible=False, axis="x")
    return Plot(
        "participation",
        "How often each satellite took part",
        figure,
        f"From {answered.min():,} to {answered.max():,} times.",
    )


def _confusion(summary: Mapping[str, Any]) -> Plot | None:
    if "confusion" not in summary:
        return None
    counts = np.array(summary["confusion"])
    shares = counts / counts.sum(axis=1, keepdims=True).clip(1)
    figure, axes = canvas(5.6, 5.0)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    axes.grid(visible=False)
    axes.set(xlabel="Predicted class", ylabel="True class")
    if len(counts) <= MOST_CLASSES_NUMBERED:
        names = (
            [short(name, 20) for name in summary["classes"]]
            if len(summary["classes"]) == len(counts)
            else map(str, range(len(counts)))
        )
        axes.set_yticks(range(len(counts)), list(names))
        axes.set_xticks(
            range(len(counts)), [label.get_text() for label in axes.get_yticklabels()], rotation=45, ha="right"
        )
        for true, guess in np.argwhere(counts):
            colour = "white" if shares[true, guess] > 0.5 else INK
            axes.text(guess, true, str(counts[true, guess]), ha="center", va="center", fontsize=7.5, color=colour)
    return Plot("confusion", "Confusion matrix", figure, "Held-out samples, under the final model.")
