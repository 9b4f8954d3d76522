"""The field's table: methods down, skies across, and a table for each figure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean

from fedltsat.records.comparison import Comparison, Group, Table, spread
from fedltsat.records.wording import counted, goal, size


@dataclass(frozen=True)
class League(Comparison):
    """Its groups are labelled by `method` and `sky`."""

    def by_sky(self) -> dict[str, Comparison]:
        """Each sky's methods, which alone can be ranked against each other."""
        skies = dict.fromkeys(group.labels["sky"] for group in self.groups)
        return {sky: Comparison(sky, [group for group in self.groups if group.labels["sky"] == sky]) for sky in skies}

    def table(self) -> Table:
        return self._across(lambda group: _reached(group, _hours(group.to_target("mission_seconds", 3600))))

    def more_tables(self) -> list[tuple[str, Table]]:
        def sent(group: Group) -> str:
            both = zip(group.to_target("bytes_up"), group.to_target("bytes_down"), strict=True)
            return _reached(group, spread([sum(pair) for pair in both], size))

        return [
            ("Bytes to the target, to ground and to space together", self._across(sent)),
            (f"Final {self.measure}, after the same number of updates", self._across(self.final_cell)),
        ]

    def notes(self) -> list[str]:
        first = self.groups[0]
        target = next((summary["target"] for g in self.groups for summary in g.summaries if summary["target"]), None)
        return [
            f"Mission hours to {goal(target) if target else 'the target'}, as the mean ± deviation of"
            f" {counted(len(set(first.seeds)), 'seed')} from {counted(len(set(first.starts)), 'start time')}.",
            "Where some runs missed the target, a cell is of those that reached it, and says how many they were.",
            "Every method had the same number of trials to reach it soonest, on another seed and start time.",
            "tuned.toml has the values that they found.",
        ]

    def _across(self, cell: Callable[[Group], str]) -> Table:
        rows: dict[str, list[str]] = {}
        for group in self.groups:
            rows.setdefault(group.labels["method"], []).append(cell(group))
        return [["method", *self.by_sky()], *([method, *cells] for method, cells in rows.items())]


def _reached(group: Group, cell: str) -> str:
    if not (reached := len(group.summaries) - group.missed):
        return "diverged" if group.unfinished["diverged"] == len(group.summaries) else "not reached"
    return cell + f" ({reached} of {len(group.summaries)})" * bool(group.missed)


def _hours(values: list[float]) -> str:
    """Three figures of the mean, and the deviation to the same place."""
    places = max(0, 2 - math.floor(math.log10(fmean(values)))) if any(values) else 0
    return spread(values, lambda hours: f"{hours:.{places}f}")
