"""A search that can stop after any number of trials, so that every method can be given the same number."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fedltsat.settings import Settings
from fedltsat.studies.search import final_cost, knobs, scaled

CYCLES = 4
# These lie between 0 and 1, so a search scales their odds.
_SHARES = {("fedavg", "strategy.server-momentum"), ("fedasync", "strategy.alpha")}


class Point(NamedTuple):
    """Which of the ways to schedule, and the power of two by which each hyperparameter differs from its default."""

    pace: int
    powers: tuple[float, ...]

    def values(self, defaults: Settings) -> dict[str, float]:
        # Momentum comes last, or it would be raised to make up for a timid default step, and then overshoot.
        values, ordered = {}, sorted(knobs(defaults).items(), key=lambda knob: "momentum" in knob[0])
        for (key, value), power in zip(ordered, self.powers, strict=True):
            if (defaults.strategy.name, key) in _SHARES and value < 1:
                values[key] = round(1 / (1 + (1 / value - 1) / 2**power), 4)
            else:
                values[key] = scaled(value, power)
        return values


class Standing(NamedTuple):
    """Less is better: first the time to the target, and then the last score."""

    seconds: float = math.inf
    cost: float = math.inf

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Standing":
        return cls(summary["target"].get("mission_seconds", math.inf), final_cost(summary))


class Search:
    """Moves one thing at a time, and goes on in a direction for as long as it gains.

    A `rough` start needs long strides before the paces can be told apart. A tuned one tries the paces first.
    """

    def __init__(self, start: Point, paces: int, rough: bool) -> None:
        self.best = start
        self.tried: dict[Point, Standing] = {}
        self.points = (point for point in self._walk(paces, rough) if point not in self.tried)

    def tell(self, point: Point, standing: Standing) -> None:
        """Give the result of each of `points` before asking for the next."""
        self.tried[point] = standing
        if standing < self.tried[self.best]:
            self.best = point

    def _walk(self, paces: int, rough: bool) -> Iterator[Point]:
        yield self.best
        for cycle in range(CYCLES):
            if rough or cycle:
                yield from self._sweep(2)
            for pace in range(paces):
                yield self.best._replace(pace=pace)
            for stride in (1, 0.5, 0.25)[: 2 + cycle]:
                yield from self._sweep(stride)

    def _sweep(self, stride: float) -> Iterator[Point]:
        for knob in range(len(self.best.powers)):
            for step in (stride, -stride):
                point = self.best
                while point == self.best:
                    point = point._replace(powers=tuple(p + step * (at == knob) for at, p in enumerate(point.powers)))
                    yield point
