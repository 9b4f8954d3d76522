"""A study's runs in groups: their means and deviations, and which group does best."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from fedltsat.files.plugins import plain_name
from fedltsat.records.folder import read_settings
from fedltsat.records.wording import counted, size

ERROR_FLOOR = 1e-24  # Below this, errors differ only by rounding.
_ENDINGS = {"diverged": "diverged", "out-of-contacts": "ran out of contacts"}
_SPELLINGS = {"accuracy": "{:.1%}", "error": "{:.2e}", "loss": "{:.4g}"}

Table = list[list[str]]  # The first row is the header.


@dataclass(frozen=True)
class Group:
    """The runs of one combination. Each has a seed, and a start time, where "" is the scenario's own."""

    labels: Mapping[str, str]
    seeds: list[int]
    starts: list[str]
    folders: list[Path]
    summaries: list[dict[str, Any]]

    @property
    def name(self) -> str:
        names = (Path(value).name if "/" in value and Path(value).suffix else value for value in self.labels.values())
        return ", ".join(map(plain_name, names)) or "the scenario"

    @property
    def unfinished(self) -> Counter[str]:
        """How many runs ended early, by their status."""
        return Counter(summary["status"] for summary in self.summaries if summary["status"] != "done")

    @property
    def missed(self) -> int:
        return len(self.summaries) - len(self.to_target("round"))

    @cached_property
    def stopped_at_target(self) -> bool:
        return bool(self.to_target("round")) and read_settings(self.folders[0]).evaluation.stop_at_target

    def final(self, measure: str) -> list[float]:
        """The scores of the runs that finished."""
        return [summary[measure] for summary in self.summaries if summary["status"] == "done" and measure in summary]

    def totals(self) -> dict[str, list[float]]:
        """What each run that finished took in all."""
        up, down = self.final("bytes_up"), self.final("bytes_down")
        both = [sum(pair) for pair in zip(up, down, strict=True)]
        hours = [seconds / 3600 for seconds in self.final("mission_seconds")]
        return {"bytes": both, "bytes_up": up, "bytes_down": down, "hours": hours}

    def to_target(self, figure: str, unit: float = 1.0) -> list[float]:
        return [summary["target"][figure] / unit for summary in self.summaries if figure in summary["target"]]


@dataclass(frozen=True)
class Comparison:
    """`crossed` studies vary two things, and are tabulated with one across and the other down.

    `totals` studies ask what a final score cost, so their bytes and hours are of whole runs, and not up to a target.
    """

    title: str
    groups: Sequence[Group]
    crossed: bool = False
    totals: bool = False

    @cached_property
    def measure(self) -> str:
        summaries = [summary for group in self.groups for summary in group.summaries]
        return next((name for name in ("accuracy", "error") if any(name in summary for summary in summaries)), "loss")

    @cached_property
    def target(self) -> float | None:
        """The target, if all the runs have the same one."""
        values = {summary["target"].get("value") for group in self.groups for summary in group.summaries} - {None}
        return values.pop() if len(values) == 1 else None

    @cached_property
    def is_race(self) -> bool:
        """Whether runs stopped at the target. A final score then tells only how far the last round overshot it."""
        return any(group.stopped_at_target for group in self.groups)

    def shortfall(self, group: Group) -> float:
        """The mean final score, turned so that less is better."""
        mean = fmean(group.final(self.measure) or [math.nan])
        if math.isnan(mean):
            return math.inf
        return -mean if self.measure == "accuracy" else max(mean, ERROR_FLOOR) if self.measure == "error" else mean

    def ranked(self) -> list[Group]:
        """Best first: by the hours to the target in a race, and otherwise by the final score."""

        def standing(group: Group) -> tuple[float, ...]:
            race = (group.missed, fmean(group.to_target("mission_seconds") or [math.inf])) if self.is_race else ()
            return (*race, group.unfinished.total(), self.shortfall(group))

        return sorted(self.groups, key=standing)

    def best_at_end(self) -> list[Group]:
        """The groups that share the best final score, of those whose runs all finished. A race has none."""
        whole = [g for g in self.groups if not g.unfinished and g.final(self.measure) and not self.is_race]
        return _least(whole, self.shortfall)

    def best_to_target(self, figure: str) -> list[Group]:
        """The groups that share the least of this figure, of those whose runs all reached one target."""
        sure = [group for group in self.groups if not group.missed and self.target is not None]
        return _least(sure, lambda group: fmean(group.to_target(figure)))

    def final_cell(self, group: Group) -> str:
        unfinished = group.unfinished
        if set(unfinished.values()) == {len(group.summaries)}:
            return "".join(_ENDINGS.get(status, status) for status in unfinished)
        endings = ", ".join(f"{count} {_ENDINGS.get(status, status)}" for status, count in unfinished.items())
        return spread(group.final(self.measure), _SPELLINGS[self.measure].format) + f" ({endings})" * bool(endings)

    def table(self) -> Table:
        keys = list(self.groups[0].labels)
        if self.crossed:
            rows: dict[str, dict[str, str]] = {}
            for group in self.groups:
                rows.setdefault(group.labels[keys[0]], {})[group.labels[keys[1]]] = self.final_cell(group)
            return [[keys[0], *next(iter(rows.values()))], *([name, *cells.values()] for name, cells in rows.items())]
        if self.totals:
            spellings: list[Callable[[float], str]] = [size, size, size, "{:.2f}".format]
            return [[*keys, f"final {self.measure}", "bytes both ways", "to ground", "to space", "hours"]] + [
                [*group.labels.values(), self.final_cell(group), *map(spread, group.totals().values(), spellings)]
                for group in self.groups
            ]
        header = [f"final {self.measure}", "reached target", "hours to target", "bytes to ground", "bytes to space"]
        return [[*keys, *header]] + [
            [
                *group.labels.values(),
                self.final_cell(group),
                f"{len(group.to_target('round'))} of {len(group.summaries)}",
                spread(group.to_target("mission_seconds", 3600), "{:.3g}".format),
                spread(group.to_target("bytes_up"), size),
                spread(group.to_target("bytes_down"), size),
            ]
            for group in self.groups
        ]

    def more_tables(self) -> list[tuple[str, Table]]:
        """Those that follow the first, each with its title."""
        return []

    def notes(self) -> list[str]:
        """What a reader of the table must know."""
        first = self.groups[0]
        seeds, starts = len(set(first.seeds)), len(set(first.starts))
        notes = [f"Each row is the mean ± deviation of {counted(seeds, 'seed')} from {counted(starts, 'start time')}."]
        if self.totals:
            notes.append("Bytes are all that crossed the ground links in a whole run, headers included.")
        elif not self.crossed and any(group.to_target("round") for group in self.groups):
            notes.append("Hours and bytes are up to the target, among the runs that reached it.")
            if starts == 1:
                notes.append("Hours depend on the start time, which seeds do not move: `compare --starts` does.")
        if self.is_race:
            notes.append("Runs stopped at the target, so the final scores of those that reached it rank nothing.")
        if any(group.unfinished for group in self.groups):
            notes.append("Runs that ended early are left out of the final score.")
        return notes

    def numbers(self) -> list[list[object]]:
        """The table for a spreadsheet, with each mean and deviation in a cell of its own."""
        names = [self.measure, "hours_to_target", "bytes_up_to_target", "bytes_down_to_target"]
        names += list(self.groups[0].totals()) * self.totals
        moments = [f"{name}_{part}" for name in names for part in ("mean", "sd")]
        rows: list[list[object]] = [
            [*self.groups[0].labels, "runs", "diverged", "reached", *moments, "out_of_contacts"]
        ]
        for group in self.groups:
            series = [
                group.final(self.measure),
                group.to_target("mission_seconds", 3600),
                group.to_target("bytes_up"),
                group.to_target("bytes_down"),
                *(group.totals().values() if self.totals else ()),
            ]
            cells = [
                cell
                for values in series
                for cell in (fmean(values) if values else "", stdev(values) if values[1:] else "")
            ]
            counts = (len(group.summaries), group.unfinished["diverged"], len(series[1]))
            rows.append([*group.labels.values(), *counts, *cells, group.unfinished["out-of-contacts"]])
        return rows


def spread(values: Sequence[float], spell: Callable[[float], str]) -> str:
    if not values:
        return "n/a"
    return spell(fmean(values)) + (f" ± {spell(stdev(values))}" if len(values) > 1 else "")


def _least(groups: Sequence[Group], figure: Callable[[Group], float]) -> list[Group]:
    least = min(map(figure, groups), default=None)
    return [group for group in groups if figure(group) == least]
