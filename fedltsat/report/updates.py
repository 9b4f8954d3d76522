"""What `updates.csv` shows: who was at work when, and how stale their updates were."""

from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fedltsat.records import folder as files
from fedltsat.records.wording import counted
from fedltsat.report.charts import Plot, canvas, mission_hours, numbers
from fedltsat.report.colours import BLUE, GREEN, INK, ORANGE

MOST_LANES = 120
EXCHANGES_PER_LANE = 8
MOST_BINS = 40
_EDGES = ("sent", "received", "trained", "arrived")
_PHASES = (("model on its way to space", BLUE), ("training", GREEN), ("update on its way to ground", ORANGE))


def work_timeline(folder: Path, start_ms: int) -> Plot | None:
    """A lane for each satellite, with plane-mates side by side."""
    fleet = sorted(files.table_rows(folder / files.SATELLITES), key=lambda row: int(row["plane"] or 0))
    shown = [row["satellite"] for row in fleet[:: -(-len(fleet) // MOST_LANES) or 1]]
    lane_of = {satellite: lane for lane, satellite in enumerate(shown)}
    # Exchanges that began in sight may end well after it.
    first = islice(files.table_rows(folder / files.UPDATES), 4 * EXCHANGES_PER_LANE * len(fleet))
    rows = [row for row in first if row["satellite"] in lane_of]
    if not rows:
        return None
    lanes = np.array([lane_of[row["satellite"]] for row in rows])
    times = np.column_stack([mission_hours([row[edge] for row in rows], start_ms, files.UPDATES) for edge in _EDGES])
    end = times[: EXCHANGES_PER_LANE * len(shown), -1].max()
    lanes, times = lanes[times[:, 0] < end], times[times[:, 0] < end]

    height = min(4.6, 1.4 + 0.2 * len(shown))
    figure, axes = canvas(9, height)
    width = min(9.0, 0.75 * 72 * (height - 0.8) / len(shown))
    for phase in (1, 0, 2):  # Most transfers last far less than a pixel, so they are lengthened and drawn on top.
        begins, ends = times[:, phase], times[:, phase + 1]
        if phase == 0:
            ends = np.maximum(ends, begins + end / 400)
        elif phase == 2:
            begins = np.minimum(begins, ends - end / 400)
        bars = np.column_stack([begins, ends, np.full(len(lanes), np.nan)]).ravel()  # One broken line draws fastest.
        axes.plot(bars, lanes.repeat(3), color=_PHASES[phase][1], linewidth=width, solid_capstyle="butt")
    ticks = range(0, len(shown), -(-len(shown) // 10))
    axes.set_yticks(ticks, [shown[at] for at in ticks])
    axes.set(xlim=(0, end or None), ylim=(len(shown) - 0.4, -0.6), xlabel="Mission time (hours)", ylabel="Satellite")
    axes.grid(visible=False, axis="y")
    figure.legend(handles=[Patch(color=c, label=label) for label, c in _PHASES], loc="outside upper right", ncols=3)
    some = f", for {len(shown)} of the {len(fleet):,} satellites" * (len(shown) < len(fleet))
    note = (
        f"The first {end:.3g} hours{some}. Each bar is an exchange whose update the ground took. A transfer includes"
        " its wait for a pass, and training includes its pauses to charge."
    )
    return Plot("work", "Who was at work when", figure, note)


def staleness_histogram(folder: Path) -> Plot | None:
    staleness = numbers([row["staleness"] for row in files.table_rows(folder / files.UPDATES)], files.UPDATES)
    if not len(staleness):
        return None
    most = int(staleness.max())
    step, median = 1 + most // MOST_BINS, float(np.median(staleness))
    figure, axes = canvas(9, 2.4)
    axes.hist(staleness, list(np.arange(0, most + step + 1, step) - 0.5), color=BLUE, rwidth=0.9)
    axes.axvline(median, color=INK, linewidth=0.9, linestyle="--")
    axes.set(xlabel="Changes to the ground's model while the update was being made", ylabel="Updates")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(visible=False, axis="x")
    note = f"Of {counted(len(staleness), 'update')}, the median (dashed) is {median:,g} and the greatest {most:,}."
    return Plot("staleness", "Staleness", figure, note)
