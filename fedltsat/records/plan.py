"""A plan's folder, and its figures in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fedltsat.errors import InputError, listing
from fedltsat.records import export
from fedltsat.records import folder as files
from fedltsat.records.wording import ACTIVITY_NAMES, counted, hours, percent, size

if TYPE_CHECKING:
    from pandas import DataFrame

# For each thing that a plan doubles: what it is called as a limit, and the change.
DOUBLINGS = {
    "to_space": ("the link to space", "twice the rate to space"),
    "to_ground": ("the link to ground", "twice the rate to ground"),
    "relay": ("the links between satellites", "twice the rate between satellites"),
    "computer": ("training", "a computer twice as fast"),
    "power": ("power", "twice the panel and battery"),
    "antennas": ("the queue for antennas", "twice the antennas"),
    "stations": ("waiting for passes", "twice the stations"),
}


@dataclass(frozen=True)
class Plan:
    """A plan's folder, as `plan` returns it. In a notebook it shows its page.

    Args:
        folder: A folder that a plan has written.

    Raises:
        InputError: The folder holds no plan.

    Example:
        >>> hours = fedltsat.plan(weights=100, sweeps=1, starts=2, out="quick").hours
        >>> fedltsat.Plan("quick").summary["hours_min"] <= hours
        True
    """

    folder: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "folder", Path(self.folder))
        if not (self.folder / files.PLAN).is_file():
            raise InputError(f"{self.folder}: not a plan's folder: it has no {files.PLAN}.")

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`plan.json`: hours, bytes, `time_spent`, the `limit`, each start, and the stations that were `added`."""
        return files.read_json(self.folder / files.PLAN)

    @property
    def hours(self) -> float:
        """Mission time until the last sweep ends, as the mean over the starts."""
        return float(self.summary["hours"])

    @property
    def candidates(self) -> list[dict[str, Any]]:
        """The further stations, best first, each with its `name`, `hours` and `hours_saved`."""
        return list(self.summary.get("candidates", []))

    def dataframe(self, table: str = "candidates") -> "DataFrame":
        """One of the folder's tables. Needs pandas.

        Args:
            table: `candidates`, or `transfers`, which are those of the first start.
        """
        return export.data_frame(self.folder, table)

    def _repr_html_(self) -> str | None:
        return export.inline_report(self.folder / files.REPORT)


def duration(value: float) -> str:
    return hours(3600 * value)


def outcome(summary: Mapping[str, Any]) -> str:
    return f"{counted(summary['sweeps'], 'sweep')} in {duration(summary['hours'])}"


def limit_line(summary: Mapping[str, Any]) -> str:
    if (name := summary["limit"]) is None:
        return "no one thing: doubling any of them saves little"
    limit, change = DOUBLINGS[name]
    return f"{limit}: {change} saves {summary['saved_by_doubling'][name]:.0%} of the hours"


def gain(row: Mapping[str, Any], summary: Mapping[str, Any]) -> str:
    """What some further stations make of the hours."""
    if row["hours"] is None:
        return "the sweeps do not end"
    saved, more = row["hours_saved"], row["satellites"] - summary["satellites"]
    change = f"{duration(abs(saved))} {'less' if saved > 0 else 'more'}" if saved else "no change"
    return f"{duration(row['hours'])}, {change}" + (f", for {counted(more, 'further satellite')}" if more > 0 else "")


def plan_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A plan's summary, as labels and sentences."""
    spread = f"from {duration(summary['hours_min'])} to {duration(summary['hours_max'])}"
    shares = sorted(summary["time_spent"].items(), key=lambda item: -item[1])
    lines = {
        "Result": outcome(summary) + f" ({spread} over {len(summary['starts'])} starts)" * (len(summary["starts"]) > 1),
        "Limit": limit_line(summary),
        "Time": ", ".join(f"{percent(share)} {ACTIVITY_NAMES[name]}" for name, share in shares if share),
        "To space": f"{size(summary['bytes_down'])}, in models of {size(summary['message_bytes_down'])}",
        "To ground": f"{size(summary['bytes_up'])}, in updates of {size(summary['message_bytes_up'])}",
        "Mission": f"{counted(summary['satellites'], 'satellite')}, {counted(len(summary['stations']), 'station')},"
        f" {counted(summary['weights'], summary['precision'] + ' weight')}, {counted(summary['rounds'], 'round')}",
    }
    if added := summary.get("added"):
        lines["Add"] = f"{listing(added['names'], 100)}: {gain(added, summary)}"
    return list(lines.items())
