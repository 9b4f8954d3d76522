"""The bar of where the time went, for a run's page and a plan's."""

from collections.abc import Mapping

from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from fedltsat.report.charts import AMBER, BLUE, GREEN, INK, ORANGE, Plot, canvas

# In the order in which an exchange meets them.
ACTIVITIES = {
    "waiting": ("waiting for a pass", "#c5ccd6"),
    "to_space": ("sending to space", BLUE),
    "charging": ("charging", AMBER),
    "training": ("training", GREEN),
    "to_ground": ("sending to ground", ORANGE),
}
_NOTES = {
    "sync": "Each round is counted as its last satellite spent it, since that one holds up the others.",
    "async": "The time of all the exchanges, each from the choice of a satellite to its update's arrival.",
}
LEAST_SHARE_LABELLED = 0.06


def time_spent_bar(shares: Mapping[str, float], mode: str) -> Plot:
    """`shares` is a summary's `time_spent`, and `mode` the `schedule.mode` that it was counted in."""
    figure, axes = canvas(9, 1.15)
    left, legend = 0.0, []
    for name, (label, colour) in ACTIVITIES.items():
        if share := shares[name]:
            axes.barh(0, share, left=left, color=colour)
            if share >= LEAST_SHARE_LABELLED:
                ink = INK if name in ("waiting", "charging") else "white"
                axes.text(left + share / 2, 0, _percent(share), ha="center", va="center", color=ink, weight="bold")
            legend.append(Patch(color=colour, label=f"{label}, {_percent(share)}"))
            left += share
    axes.set(xlim=(0, 1), yticks=[])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    figure.legend(handles=legend, loc="outside upper center", ncols=len(legend), handlelength=1, columnspacing=1.4)
    return Plot("time-spent", "Where the time went", figure, _NOTES[mode])


def _percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return "over 99.9%" if 0.999 < share < 1 else f"{share:.1%}"
