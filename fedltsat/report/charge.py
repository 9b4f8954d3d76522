"""The batteries' charge over a run."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from fedltsat.records import folder as files
from fedltsat.report.charts import MOST_POINTS, Plot, canvas, mission_hours, numbers
from fedltsat.report.colours import BLUE, GREY, INK, ORANGE, SKY

MOST_ECLIPSES_SHADED = 60


def charge_plot(folder: Path, start_ms: int, capacity_wh: float, reserve: float) -> Plot | None:
    """The fleet's range and mean, and the satellite whose charge fell lowest."""
    readings = defaultdict(list)
    for row in files.table_rows(folder / files.POWER):
        readings[row["satellite"]].append((row["time"], row["charge_wh"], row["sunlit"]))
    if not readings:
        return None
    curves = {}
    for satellite, rows in readings.items():
        times, charges, sunlit = zip(*rows, strict=True)
        hours = mission_hours(times, start_ms, files.POWER)
        curves[satellite] = hours, numbers(charges, files.POWER), numbers(sunlit, files.POWER)
    # A row is written whenever the net power changes, so the charge runs straight from each to the next.
    grid = np.linspace(0, max(hours[-1] for hours, _, _ in curves.values()), MOST_POINTS)
    fleet = np.array([np.interp(grid, hours, charge) for hours, charge, _ in curves.values()])
    lowest = min(curves, key=lambda satellite: curves[satellite][1].min())
    hours, charge, lit = curves[lowest]

    figure, axes = canvas(9, 2.9)
    axes.fill_between(grid, fleet.min(axis=0), fleet.max(axis=0), color=SKY, alpha=0.3, lw=0, label="the fleet's range")
    axes.plot(grid, fleet.mean(axis=0), color=BLUE, linewidth=1.4, label="its mean")
    axes.plot(hours, charge, color=ORANGE, linewidth=1, label=f"satellite {lowest}")
    if 0 < (np.diff(lit, prepend=1) < 0).sum() <= MOST_ECLIPSES_SHADED:
        dark = {"color": GREY, "alpha": 0.15, "lw": 0, "label": f"{lowest} in eclipse"}
        axes.fill_between(hours, 1 - lit, step="post", transform=axes.get_xaxis_transform(), **dark)  # type: ignore[arg-type]
    axes.axhline(reserve * capacity_wh, color=INK, linewidth=0.9, linestyle="--", label="reserve")
    axes.set(xlabel="Mission time (hours)", ylabel="Charge (Wh)", xlim=(0, grid[-1] or None))
    axes.ticklabel_format(useOffset=False)
    figure.legend(loc="outside upper right", ncols=5)
    note = (
        f"Satellite {lowest} fell lowest, to {charge.min():.3g} of {capacity_wh:g} Wh. Learning draws nothing"
        " below the reserve, but the rest of the spacecraft may."
    )
    return Plot("charge", "Battery charge", figure, note)
