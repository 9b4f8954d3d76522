"""A plan's page. Its bars are plain HTML, since importing Matplotlib takes longer than most plans do."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fedltsat.records import folder as files
from fedltsat.records.plan import DOUBLINGS, Plan, duration, gain, outcome, plan_lines
from fedltsat.records.wording import ACTIVITY_NAMES, TIME_SPENT_NOTES, percent, size
from fedltsat.report.colours import ACTIVITY_COLOURS, BLUE, GREEN, INK, ORANGE, PALE, SKY
from fedltsat.report.page import Bar, Bars, Page

if TYPE_CHECKING:
    from fedltsat.report.charts import Plot

MOST_BARS = 12
MOST_NAMED = 3


def plan_page(folder: Path) -> Page:
    summary = Plan(folder).summary
    limit = f", limited by {DOUBLINGS[summary['limit']][0]}" if summary["limit"] else ""
    tiles = [
        (duration(summary["hours"] / summary["sweeps"]), "for each sweep"),
        (f"{summary['rounds']:,}", f"rounds, with {summary['updates']:,} updates"),
        (size(summary["bytes_down"]), "to space"),
        (size(summary["bytes_up"]), "to ground"),
    ]
    bars, plots, appendices = [_doublings(summary), _time_spent(summary), _starts(summary)], [], []
    if rows := summary.get("candidates"):
        bars.append(_candidates(summary))
        plots = _map(folder, summary)
        table = [(str(place), row["name"], gain(row, summary)) for place, row in enumerate(rows, 1)]
        appendices = [("Every candidate", [("", "Station", "With it"), *table])] * (len(rows) > MOST_BARS)
    facts = [(label, line) for label, line in plan_lines(summary) if label != "Time"]
    headline, warnings, settings = outcome(summary) + limit, summary["warnings"], summary["settings"]
    return Page("plan", headline, tiles, warnings, plots, settings, facts, appendices=appendices, bars=bars)


def _doublings(summary: Mapping[str, Any]) -> Bars:
    rows = [
        Bar(DOUBLINGS[name][1], [(max(0, saving), ORANGE if name == summary["limit"] else PALE)], _saving(saving))
        for name, saving in summary["saved_by_doubling"].items()
    ]
    note = (
        "The share of the hours saved when the mission is flown again with one change. Parts that take next to no time"
        " are not tried. More contact helps any slow link, so it is named as the limit only if nothing on board saves"
        " half as much."
    )
    return Bars("What would help", rows, note)


def _saving(share: float) -> str:
    return f"{share:.0%}" if share >= 0.005 else "nothing"


def _time_spent(summary: Mapping[str, Any]) -> Bars:
    shares = summary["time_spent"]
    rows = [
        Bar(label, [(shares[name], ACTIVITY_COLOURS[name])], percent(shares[name]))
        for name, label in ACTIVITY_NAMES.items()
        if shares[name]
    ]
    return Bars("Where the time went", rows, TIME_SPENT_NOTES[summary["settings"]["schedule.mode"]])


def _starts(summary: Mapping[str, Any]) -> Bars:
    starts, rows = summary["starts"], []
    for start in starts[:: -(-len(starts) // MOST_BARS)]:
        ends = start["sweep_hours"]
        lengths = [end - begun for begun, end in zip([0, *ends], ends, strict=False)]
        parts = [(length, (BLUE, SKY)[number % 2]) for number, length in enumerate(lengths)]
        rows.append(Bar(start["start"][:16].replace("T", " "), parts, duration(start["hours"])))
    note = "Each block is a sweep: every satellite has delivered an update of a model sent since the last one ended."
    shown = f" {len(rows)} of the {len(starts)} starts are shown." * (len(rows) < len(starts))
    return Bars("From each start (UTC)", rows, note + shown)


def _candidates(summary: Mapping[str, Any]) -> Bars:
    added = summary.get("added")
    cases = [("none", summary, PALE)]
    if added and len(added["names"]) > 1:
        cases.append((" + ".join(added["names"]), added, GREEN))
    cases += [(row["name"], row, BLUE) for row in summary["candidates"][:MOST_BARS]]
    rows = [Bar(name, [(row["hours"], colour)], duration(row["hours"])) for name, row, colour in cases if row["hours"]]
    return Bars("With a further station", rows, "Mean hours, with each of the best candidates added to the mission.")


def _map(folder: Path, summary: Mapping[str, Any]) -> "list[Plot]":
    from fedltsat.report.charts import house_style, short
    from fedltsat.report.geography import world_map

    rows = [row for row in summary["candidates"] if row["hours"] is not None]
    with house_style():
        plot = world_map(files.read_json(folder / files.SKY) | {"satellites": []})
        if not (plot and rows):
            return []
        axes = plot.figure.axes[0]
        longitudes, latitudes, saved = ([row[key] for row in rows] for key in ("longitude", "latitude", "hours_saved"))
        dots = axes.scatter(longitudes, latitudes, 45, saved, cmap="YlGnBu", edgecolors=INK, linewidths=0.5, zorder=3)
        plot.figure.colorbar(dots, label="Hours saved", shrink=0.7, pad=0.015).ax.grid(visible=False)
        named = summary["added"]["names"] if "added" in summary else [row["name"] for row in rows[:MOST_NAMED]]
        for row in (row for row in rows if row["name"] in named):
            at = row["longitude"], row["latitude"]
            axes.annotate(short(row["name"]), at, (6, -3), textcoords="offset points", fontsize=8, weight="bold")
    note = "Triangles are the mission's stations, and circles the candidates. Lines follow satellites for 100 minutes."
    return [replace(plot, name="candidates", title="Where a station helps", note=note)]
