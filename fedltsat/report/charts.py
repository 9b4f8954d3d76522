"""The look that all plots share, and the curves that both kinds of report draw."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullLocator, PercentFormatter

from fedltsat.errors import InputError, one_line
from fedltsat.orbital.bodies import Floats
from fedltsat.records.folder import round_rows
from fedltsat.report.colours import GREY

MOST_POINTS = 600
AXES = {"round": "Round", "hours": "Mission time (hours)", "bytes": "Bytes over the ground links, both ways"}
MEASURES = {"accuracy": "Test accuracy", "error": "Optimality error", "loss": "Test loss"}
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e7eaef",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "fedltsat",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # Names come from users' files.
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    figure: Figure
    note: str = ""

    @property
    def wide(self) -> bool:
        return bool(self.figure.get_figwidth() > 6)

    def saved_as(self, kind: str) -> bytes:
        with house_style():
            return figure_bytes(self.figure, kind)


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def canvas(width: float = 4.2, height: float = 3.0) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def short(name: str, most: int = 28) -> str:
    return one_line(name if len(name) <= most else name[: most - 1] + "…")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(buffer, format=kind, dpi=150, metadata=undated)
    return buffer.getvalue()


def mission_hours(times: Sequence[str], start_ms: int, table: str) -> Floats:
    """From a column of times in one of our tables."""
    return (numbers([time.removesuffix("Z") for time in times], table, "datetime64[ms]") - start_ms) / 3.6e6


def numbers(cells: Sequence[str], table: str, kind: str = "float") -> Floats:
    try:
        return np.array(cells, kind).astype(float)
    except ValueError as error:
        raise InputError(f"{table}: {error}. Was the file edited?") from None


def history(folder: Path, measure: str, rounds: int) -> dict[str, Floats]:
    """The measure and the three axes, thinned so that a long run draws as lightly as a short one."""
    every, due, rows = max(1, rounds // MOST_POINTS), 0, []
    for row in round_rows(folder):
        if row[measure] is not None and (row["round"] >= due or row["round"] == rounds):
            rows.append(
                (row["round"], row["mission_seconds"] / 3600, row["bytes_up"] + row["bytes_down"], row[measure])
            )
            due = row["round"] + every
    return dict(zip([*AXES, "value"], np.array(rows, float).reshape(-1, 4).T, strict=True))


def curve_canvas(
    measure: str, axis: str, values: Sequence[Floats], target: float | None, height: float = 3.0
) -> tuple[Figure, Axes]:
    """Empty axes for a measure against rounds, hours or bytes, with the target marked if it is in sight."""
    figure, axes = canvas(height=height)
    axes.set(xlabel=AXES[axis], ylabel=MEASURES[measure])
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=axis == "round"))
    drawn = np.concatenate([*values, []])
    if axis == "bytes":
        axes.xaxis.set_major_formatter(EngFormatter("B"))
    if measure == "accuracy":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    elif len(drawn) and drawn.max() > 30 * drawn.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda y, _: "10" + str(round(np.log10(y))).translate(_SUPERSCRIPTS))
        )
        axes.yaxis.set_minor_locator(NullLocator())
    if target is not None and len(drawn) and (measure == "accuracy" or drawn.min() < 100 * target):
        axes.axhline(target, color=GREY, linewidth=0.9, linestyle="--")
    return figure, axes
