"""The bar of where the time went, for a run's page and a plan's."""

from collections.abc import Mapping

from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from fedltsat.records.wording import ACTIVITY_NAMES, TIME_SPENT_NOTES, percent
from fedltsat.report.charts import Plot, canvas
from fedltsat.report.colours import ACTIVITY_COLOURS, INK

LEAST_SHARE_LABELLED = 0.06


def time_spent_bar(shares: Mapping[str, float], mode: str) -> Plot:
    """`shares` is a summary's `time_spent`, and `mode` the `schedule.mode` that it was counted in."""
    figure, axes = canvas(9, 1.15)
    left, legend = 0.0, []
    for name, label in ACTIVITY_NAMES.items():
        if share := shares[name]:
            colour = ACTIVITY_COLOURS[name]
            axes.barh(0, share, left=left, color=colour)
            if share >= LEAST_SHARE_LABELLED:
                ink = INK if name in ("waiting", "charging") else "white"
                axes.text(left + share / 2, 0, percent(share), ha="center", va="center", color=ink, weight="bold")
            legend.append(Patch(color=colour, label=f"{label}, {percent(share)}"))
            left += share
    axes.set(xlim=(0, 1), yticks=[])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    figure.legend(handles=legend, loc="outside upper center", ncols=len(legend), handlelength=1, columnspacing=1.4)
    return Plot("time-spent", "Where the time went", figure, TIME_SPENT_NOTES[mode])
