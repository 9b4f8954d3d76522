"""The interface of a policy, and all that it may know."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints


class Times(NamedTuple):
    """Seconds from now until each satellite has the model, and until its update is on the ground."""

    reach_seconds: Floats
    delivery_seconds: Floats


@dataclass(frozen=True)
class View:
    """What the ground knows when it picks. Satellites are numbered from 0, and every array has a place for each.

    Forecasts are for a satellite that has the antennas to itself. They are infinite for one that takes longer
    than the hours searched, which always hold a cohort.

    Attributes:
        cohort: How many are wanted. It is never more than there are candidates.
        round: The round under way, from 1.
        now_seconds: Mission time.
        last_heard: The mission time, in seconds, of each one's last update, or -1 before its first.
        need: How much the ground would gain from each one's update, as `fair` reckons it. Its mean is 1.
        forecast: Gives `reach_seconds` and `delivery_seconds` for a model that sets out so many seconds from now.
    """

    cohort: int
    round: int
    now_seconds: float
    last_heard: Floats
    need: Floats
    forecast: Callable[[float], Times]
    _candidates: Ints
    _charges: Callable[[], Floats]
    _held_up: Callable[[Iterable[int]], dict[int, float]]
    _seed: list[int]

    @cached_property
    def candidates(self) -> list[int]:
        """The satellites that may be picked, in rising order."""
        return list(self._candidates.tolist())

    @cached_property
    def reach_seconds(self) -> Floats:
        """How long until each would have the model."""
        return self.forecast(0).reach_seconds

    @cached_property
    def delivery_seconds(self) -> Floats:
        """How long until each one's update would be on the ground."""
        return self.forecast(0).delivery_seconds

    def held_up(self, cohort: Iterable[int]) -> dict[int, float]:
        """Books a synchronous round on trial, and finds the members whom the queues would cost a pass.

        Args:
            cohort: Some of `candidates`.

        Returns:
            The real `delivery_seconds` of each that is an hour later than the cohort's forecast plus the time that
            all its messages take to send. It is empty in `async`, and when they take under a minute together
            or over half an hour for each member.
        """
        return self._held_up(cohort)

    @cached_property
    def charge(self) -> Floats:
        """How full each battery is, from 0 to 1. Always 1 without `power.battery-wh`."""
        return self._charges()

    @cached_property
    def rng(self) -> np.random.Generator:
        """Random numbers that are the same in a resumed run."""
        return np.random.default_rng(self._seed)


class Policy(ABC):
    """Picks the satellites that train next. Name yours as `schedule.policy=module:Class:key=value,key=value`.

    The keys go to its constructor. What it keeps in its attributes is checkpointed, as a strategy's is.

    Example:
        >>> class Oldest(fedltsat.Policy):
        ...     def choose(self, view):
        ...         return sorted(view.candidates, key=lambda satellite: view.last_heard[satellite])[: view.cohort]
        >>> run = fedltsat.run(settings={"schedule.policy": Oldest, "rounds": 10, "task.features": 5})
        >>> set(run.dataframe("satellites")["answered"])
        {1}
    """

    @abstractmethod
    def choose(self, view: View) -> Iterable[int]:
        """Some of `view.candidates`, each once: usually `view.cohort` of them.

        A synchronous round takes any number from one up. In `async` it is at most `view.cohort`, and may be
        none while others are at work.

        Args:
            view: Has `candidates`, `cohort`, `round`, `now_seconds`, `rng` and `forecast`, and for every satellite
                `last_heard`, `reach_seconds`, `delivery_seconds`, `need` and `charge`. See `help(view)`.
        """
