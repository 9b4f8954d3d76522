"""Who takes part in a round. A policy sees the contact plan and who has taken part, and nothing else."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints

# `fair` rates a satellite by its need, a stand-in for how wrong the ground's copy of its update is. Taking part
# leaves this much of its own need, plus this much of the fleet's mean, whose error it has just been trained on.
KEPT = 0.05
SPREAD = 0.1


class Forecast(NamedTuple):
    """When each candidate could get the model, and deliver its update, if it had the antennas to itself."""

    reached_ms: Floats
    delivered_ms: Floats


@dataclass(frozen=True)
class Choice:
    """What a policy chooses from. It returns places in `need` and in the forecast."""

    size: int
    now_ms: int
    need: Floats
    forecast: Callable[[float], Forecast]  # For a round that starts at the given time.
    random: Callable[[], np.random.Generator]


def everyone(choice: Choice) -> Ints:
    return np.arange(len(choice.need))


def at_random(choice: Choice) -> Ints:
    return choice.random().choice(len(choice.need), choice.size, replace=False)


def first_contact(choice: Choice) -> Ints:
    return _soonest(choice, choice.forecast(choice.now_ms).reached_ms)


def fastest(choice: Choice) -> Ints:
    return _soonest(choice, choice.forecast(choice.now_ms).delivered_ms)


def fair(choice: Choice) -> Ints:
    """The cohort that meets the most need per second.

    When that means a long wait, a quicker round goes first if the two together do better.
    """
    options = _options(choice.forecast(choice.now_ms).delivered_ms, choice.need, choice.size)
    if not options:
        return fastest(choice)
    best = _best(options, choice.now_ms)
    quick = [option for option in options if option.end_ms - choice.now_ms < (best.end_ms - choice.now_ms) / 2]
    if quick:
        first = _best(quick, choice.now_ms)
        need = after_round(choice.need, first.members(), rescale=False)
        later = _options(choice.forecast(first.end_ms).delivered_ms, need, choice.size)
        if any((first.gain + then.gain) / (then.end_ms - choice.now_ms) > best.rate(choice.now_ms) for then in later):
            best = first
    return best.members()


POLICIES: dict[str, Callable[[Choice], Ints]] = {
    "fair": fair,
    "fastest": fastest,
    "first-contact": first_contact,
    "random": at_random,
    "all": everyone,
}


def after_round(need: Floats, members: Ints, rescale: bool = True) -> Floats:
    """Each satellite's need once these have taken part. Rescaled, it grows without bound for one that waits."""
    after = need.copy()
    after[members] = KEPT * need[members] + SPREAD * need.mean()
    return after / after.mean() if rescale else after


class _Option(NamedTuple):
    """The neediest cohort among those that can deliver by `end_ms`."""

    end_ms: float
    gain: float
    chosen: list[tuple[float, int]]

    def rate(self, now_ms: float) -> float:
        return self.gain / (self.end_ms - now_ms)

    def members(self) -> Ints:
        return np.array([place for _, place in self.chosen])


def _options(delivered_ms: Floats, worth: Floats, size: int) -> list[_Option]:
    """An option for each deadline that lets a needier satellite in."""
    order = np.argsort(delivered_ms, kind="stable")[: np.isfinite(delivered_ms).sum()]
    if len(order) < size:
        return []
    ends, worths, places = delivered_ms[order].tolist(), worth[order].tolist(), order.tolist()
    chosen = sorted(zip(worths[:size], places[:size], strict=True))
    gain = sum(worths[:size])
    options = [_Option(ends[size - 1], gain, chosen.copy())]
    for at in range(size, len(places)):
        if worths[at] > chosen[0][0]:
            gain += worths[at] - heapq.heapreplace(chosen, (worths[at], places[at]))[0]
            options.append(_Option(ends[at], gain, chosen.copy()))
    return options


def _best(options: list[_Option], now_ms: float) -> _Option:
    return max(options, key=lambda option: option.rate(now_ms))


def _soonest(choice: Choice, times_ms: Floats) -> Ints:
    """Ties are drawn by lot. Many satellites are in view at once, and by number the last would never be picked."""
    return np.lexsort((choice.random().random(len(times_ms)), times_ms))[: choice.size]
