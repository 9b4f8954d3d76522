"""A folder's records in the forms that a notebook wants: DataFrames, an inline report, and TensorBoard's curves."""

import importlib
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fedltsat.errors import InputError, suggestion

if TYPE_CHECKING:
    from pandas import DataFrame

_TIMES = ("start", "end", "time", "sent", "received", "trained", "arrived")
_TEXT = ("name", "from", "to")
_SCORES = ("error", "accuracy", "loss")
_EVENTS = ".fedltsat"


def data_frame(folder: Path, table: str) -> "DataFrame":
    pandas = _extra("pandas", "notebook")
    tables, table = sorted(path.stem for path in folder.glob("*.csv")), table.removesuffix(".csv")
    if table not in tables:
        raise InputError(f"{folder}: has no table {table!r}, only {', '.join(tables)}.{suggestion(table, tables)}")
    # Before 3.1, pandas loses a float's last digit unless it is told not to.
    exact = {"float_precision": "round_trip"} if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1) else {}
    # Only an empty cell is missing: a station may be called NA, and a compressor None.
    frame: DataFrame = pandas.read_csv(
        folder / f"{table}.csv",
        dtype=dict.fromkeys(_TEXT, str),
        keep_default_na=False,
        na_values=[""],
        **exact,
    )
    for column in frame.columns.intersection(list(_TIMES)):
        frame[column] = pandas.to_datetime(frame[column], utc=True, format="ISO8601")
    return frame


def inline_report(report: Path) -> str | None:
    """The page in a frame of its own, so that its style leaves the notebook's alone."""
    if not report.exists():
        return None
    return (
        '<iframe sandbox="allow-scripts allow-downloads" style="width:100%;height:720px;border:0"'
        f' srcdoc="{escape(report.read_text(encoding="utf-8"))}"></iframe>'
    )


def write_curves(rounds: Iterable[Mapping[str, Any]], folder: Path) -> Path:
    """Each score by round, by minute of mission and by kilobyte. An earlier export to the folder is replaced."""
    _extra("tensorboard", "tensorboard")
    writer = importlib.import_module("torch.utils.tensorboard").SummaryWriter
    earlier = list(folder.glob(f"events.out.tfevents.*{_EVENTS}"))
    with writer(str(folder), filename_suffix=_EVENTS) as events:
        for row in rounds:
            seconds, sent = row["mission_seconds"], row["bytes_up"] + row["bytes_down"]
            costs = {"hours": seconds / 3600, "bytes_to_ground": row["bytes_up"], "bytes_to_space": row["bytes_down"]}
            for name, value in costs.items():
                events.add_scalar(f"mission/{name}", value, row["round"])
            for name in (name for name in _SCORES if row[name] is not None):
                for axis, step in (("round", row["round"]), ("minute", seconds / 60), ("kilobyte", sent / 1000)):
                    events.add_scalar(f"{name}/by_{axis}", row[name], round(step))
    for path in earlier:
        path.unlink()
    return folder


def _extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"This needs {module}. Install it, or fedltsat's `{extra}` extra.") from None
