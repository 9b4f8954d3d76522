"""What the report of a flown app has that a run's has not: its own metrics, and its messages by type."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from fedltsat.files.table import unguarded
from fedltsat.records import folder as files
from fedltsat.records.wording import size
from fedltsat.report.charts import AXES, MEASURES, MOST_POINTS, Plot, curve_canvas, short
from fedltsat.report.colours import COLOURS
from fedltsat.report.page import Page
from fedltsat.report.run import run_page

MOST_METRICS = 8


def app_page(run: files.Run) -> Page:
    page, summary = run_page(run), run.summary
    curves = _curves(run.folder)
    # Accuracies and losses come first, and are the last to be left out.
    names = sorted(curves, key=lambda name: ("acc" not in name.lower(), "loss" not in name.lower()))
    plots = [
        _plot(place, name, curves[name], axis) for place, name in enumerate(names[:MOST_METRICS], 1) for axis in AXES
    ]
    left_out = len(names) - MOST_METRICS
    latest = [[name, "" if value is None else f"{value:.6g}"] for name, value in summary["metrics"].items()]
    config = [[key, str(value)] for key, value in summary["app"]["run_config"].items()]
    tables = [("The app's last metrics", ["Metric", "Value"], latest), ("Run config", ["Key", "Value"], config)]
    return replace(
        page,
        headline=page.headline.replace("No score after", f"{summary['app']['name']} took"),
        plots=plots + [plot for plot in page.plots if plot.name.partition("-")[0] not in MEASURES],
        table=_messages(run.folder),
        notes=[*page.notes, f"{left_out} more metrics are in {files.METRICS}."] if left_out > 0 else page.notes,
        appendices=[*page.appendices, *((title, [head, *rows]) for title, head, rows in tables if rows)],
    )


def _curves(folder: Path) -> dict[str, dict[str, list[list[float]]]]:
    """For each metric and each of its sources, rows of the three axes and the value."""
    curves: defaultdict[str, defaultdict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for row in files.table_rows(folder / files.METRICS):
        sent = int(row["bytes_up"]) + int(row["bytes_down"])
        point = [int(row["round"]), float(row["mission_seconds"]) / 3600, sent, float(row["value"])]
        if np.isfinite(point).all():
            curves[unguarded(row["metric"])][row["source"]].append(point)
    return {name: dict(sources) for name, sources in curves.items()}


def _plot(place: int, name: str, sources: dict[str, list[list[float]]], axis: str) -> Plot:
    curves = {source: np.array(points[:: -(1 + len(points) // MOST_POINTS)]) for source, points in sources.items()}
    figure, axes = curve_canvas("loss", axis, [curve[:, -1] for curve in curves.values()], None)
    lines = []
    for at, curve in enumerate(curves.values()):
        x, marker = curve[:, list(AXES).index(axis)], "." if len(curve) < 20 else ""
        lines += axes.plot(x, curve[:, -1], color=COLOURS[at % len(COLOURS)], linewidth=1.6, marker=marker)
    axes.set_ylabel(short(name))
    axes.legend(lines, [short(source) for source in curves])
    stem = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:40]
    return Plot(f"{place}-{stem}-{axis}", f"{short(name)} against {axis.replace('round', 'rounds')}", figure)


def _messages(folder: Path) -> list[list[str]]:
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for row in files.table_rows(folder / files.MESSAGES):
        up, answered = int(row["bytes_up"]), int(row["outcome"] == "answered")
        counts[row["type"]].update(sent=1, answered=answered, down=int(row["bytes_down"]), up=up, made=int(up > 0))
    rows = [
        [kind, f"{n['sent']:,}", f"{n['answered']:,}", size(n["down"] / n["sent"]), size(n["up"] / (n["made"] or 1))]
        for kind, n in counts.items()
    ]
    return [["Messages", "Sent", "Answered", "Mean size", "Mean size of a reply"], *rows] if rows else []
