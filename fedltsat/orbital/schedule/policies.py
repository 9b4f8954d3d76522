"""The policies that come with the package."""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fedltsat.files.plugins import make_part
from fedltsat.orbital.bodies import Floats, Ints
from fedltsat.orbital.schedule.policy import Policy, View
from fedltsat.settings import Settings
from fedltsat.settings.sections.mission import POLICY_NAMES

# `fair` rates a satellite by its need, a stand-in for how wrong the ground's copy of its update is. Taking part
# leaves this much of its own need, plus this much of the fleet's mean, whose error it has just been trained on.
KEPT = 0.05
SPREAD = 0.1
MOST_TRIALS = 4  # Of cohorts that are booked on trial for one round.


class Everyone(Policy):
    def choose(self, view: View) -> Iterable[int]:
        return view.candidates


class AtRandom(Policy):
    def choose(self, view: View) -> Iterable[int]:
        return np.array(view.candidates)[view.rng.choice(len(view.candidates), view.cohort, replace=False)]


class FirstContact(Policy):
    def choose(self, view: View) -> Iterable[int]:
        return _soonest(view, view.reach_seconds)


class Fastest(Policy):
    def choose(self, view: View) -> Iterable[int]:
        return _soonest(view, view.delivery_seconds)


class Fair(Policy):
    """The cohort that meets the most need per second.

    When that means a long wait, a quicker round goes first if the two together do better. A forecast knows no queues,
    so the cohort is then booked on trial. If some would miss their pass, it is chosen again with their real times.
    """

    def choose(self, view: View) -> Iterable[int]:
        candidates, seconds = np.array(view.candidates), view.delivery_seconds.copy()
        tried: dict[frozenset[int], float] = {}  # The need that each cohort would really meet in a second.
        while len(tried) < MOST_TRIALS:
            cohort = candidates[self._places(view, candidates, seconds[candidates])]
            if (members := frozenset(cohort.tolist())) in tried:
                break
            if not (late := view.held_up(cohort)):
                return cohort
            seconds[list(late)] = list(late.values())
            tried[members] = view.need[cohort].sum() / seconds[cohort].max()
        return sorted(max(tried, key=tried.__getitem__))

    def _places(self, view: View, candidates: Ints, seconds: Floats) -> Ints:
        need = view.need[candidates]
        options = _options(seconds, need, view.cohort)
        best = max(options, key=_Option.rate)
        if quick := [option for option in options if option.seconds < best.seconds / 2]:
            first = max(quick, key=_Option.rate)
            need[first.places()] = KEPT * need[first.places()] + SPREAD * need.mean()
            later = _options(view.forecast(first.seconds).delivery_seconds[candidates], need, view.cohort)
            if any((first.gain + then.gain) / then.seconds > best.rate() for then in later):
                best = first
        return best.places()


_KINDS: tuple[type[Policy], ...] = (Fair, Fastest, FirstContact, AtRandom, Everyone)
POLICIES = dict(zip(POLICY_NAMES, _KINDS, strict=True))


def make_policy(settings: Settings) -> Policy:
    name = settings.schedule.policy
    if name in POLICIES:
        return POLICIES[name]()
    return make_part(name, Policy, "schedule.policy", settings.run.modules)  # type: ignore[type-abstract]


def after_round(need: Floats, members: Ints, servable: Ints) -> Floats:
    """Each satellite's need once these have taken part. It keeps growing for one that waits.

    Only those that can be served count in the mean, or one that never can would soak up all of the need.
    """
    after = need.copy()
    after[members] = KEPT * need[members] + SPREAD * need[servable].mean()
    return np.asarray(np.minimum(after / after[servable].mean(), 1e100))


class _Option(NamedTuple):
    """The neediest cohort among those that can deliver within `seconds`."""

    seconds: float
    gain: float
    chosen: list[tuple[float, int]]

    def rate(self) -> float:
        return self.gain / self.seconds

    def places(self) -> Ints:
        return np.array([place for _, place in self.chosen])


def _options(seconds: Floats, worth: Floats, size: int) -> list[_Option]:
    """An option for each deadline that lets a needier satellite in."""
    order = np.argsort(seconds, kind="stable")[: np.isfinite(seconds).sum()]
    if len(order) < size:
        return []
    ends, worths, places = seconds[order].tolist(), worth[order].tolist(), order.tolist()
    chosen = sorted(zip(worths[:size], places[:size], strict=True))
    gain = sum(worths[:size])
    options = [_Option(ends[size - 1], gain, chosen.copy())]
    for at in range(size, len(places)):
        if worths[at] > chosen[0][0]:
            gain += worths[at] - heapq.heapreplace(chosen, (worths[at], places[at]))[0]
            options.append(_Option(ends[at], gain, chosen.copy()))
    return options


def _soonest(view: View, seconds: Floats) -> Ints:
    """Ties are drawn by lot. Many satellites are in view at once, and by number the last would never be picked."""
    candidates = np.array(view.candidates)
    return candidates[np.lexsort((view.rng.random(len(candidates)), seconds[candidates]))[: view.cohort]]
