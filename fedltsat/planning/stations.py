"""Ranking further stations, and choosing several that do best together."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from fedltsat.errors import InputError, RunError, listing, log
from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.mission import those_who_fly
from fedltsat.orbital.network.contact_plan import ContactPlan, OrbitContactPlan
from fedltsat.orbital.sources.stations import read_stations
from fedltsat.planning.flight import Flight
from fedltsat.planning.sky import Sky
from fedltsat.planning.trials import Trial, quiet, side_by_side
from fedltsat.settings import Settings

MOST_CANDIDATES = 500
# Up to this many sets are all tried. With more, stations are added one by one, and then swapped while that helps.
MOST_SETS = 70
SAME_SITE_DEGREES = 0.01

Choice = frozenset[int]  # Some of the candidates, by their places.


class Score(NamedTuple):
    """Less is better. A station that lets more satellites take part wins, though their sweeps may be longer."""

    unserved: int
    hours: float

    @classmethod
    def of(cls, flights: Sequence[Flight], listed: int) -> "Score":
        return cls(listed - min(flight.served for flight in flights), fmean(flight.hours for flight in flights))


def read_candidates(path: Path, settings: Settings, everyone: ContactPlan, add: int) -> list[GroundStation]:
    """The stations of a file, less those that the mission has."""
    if not isinstance(everyone, OrbitContactPlan):
        raise InputError("--candidates needs the satellites' positions, and a contact plan has none. Give orbits.")
    stations = read_stations(settings.ground.model_copy(update={"stations": str(path)}))
    if len(stations) > MOST_CANDIDATES:
        raise InputError(f"{path}: has {len(stations):,} stations, and a plan ranks at most {MOST_CANDIDATES}.")
    further = [new for new in stations if not any(_is_same(new, old) for old in everyone.stations)]
    if not further:
        raise InputError(f"{path}: the mission has all of these stations already. Keep some out with ground.select.")
    if add > len(further):
        raise InputError(f"--add is {add}, but {path} has only {len(further)} that the mission lacks.")
    if known := [station.name for station in stations if station not in further]:
        log.warning(f"{path}: the mission has these already, so they are not ranked: {listing(known)}.")
    return further


def _is_same(one: GroundStation, other: GroundStation) -> bool:
    apart = math.dist((one.latitude_degrees, one.longitude_degrees), (other.latitude_degrees, other.longitude_degrees))
    return one.name.casefold() == other.name.casefold() and apart < SAME_SITE_DEGREES


class Search:
    """Flies the mission with sets of candidates, each set once. `on_flown` is told how many have been."""

    def __init__(
        self,
        trial: Trial,
        everyone: ContactPlan,
        candidates: Sequence[GroundStation],
        jobs: int | None,
        on_flown: Callable[[int], None],
    ) -> None:
        self._trial, self._everyone, self._candidates = trial, everyone, candidates
        self._jobs, self._on_flown = jobs, on_flown
        self._skies = {_ids(trial.sky.fleet): trial.sky}
        self.scores: dict[Choice, Score] = {}

    def ranking(self) -> list[tuple[int, Score]]:
        """Each candidate by itself, best first."""
        singles = [frozenset({at}) for at in range(len(self._candidates))]
        self._best_of(singles)
        return sorted(enumerate(self.scores[single] for single in singles), key=lambda item: item[1])

    def best_set(self, size: int) -> Choice:
        everyone = frozenset(range(len(self._candidates)))
        if math.comb(len(everyone), size) <= MOST_SETS:
            return self._best_of(map(frozenset, combinations(sorted(everyone), size)))
        chosen: Choice = frozenset()
        for _ in range(size):
            chosen = self._best_of(chosen | {at} for at in sorted(everyone - chosen))
        while True:
            swaps = (chosen - {old} | {new} for old in sorted(chosen) for new in sorted(everyone - chosen))
            if (better := self._best_of([chosen, *swaps])) == chosen:
                return chosen
            chosen = better

    def _best_of(self, choices: Iterable[Choice]) -> Choice:
        choices = list(choices)
        new = [choice for choice in choices if choice not in self.scores]
        for choice, score in zip(new, side_by_side(self._score, new, self._jobs), strict=True):
            self.scores[choice] = score
            self._on_flown(len(self.scores))
        return min(choices, key=self.scores.__getitem__)

    def _score(self, choice: Choice) -> Score:
        stations = [*self._trial.stations, *(self._candidates[at] for at in sorted(choice))]
        listed = len(self._everyone.satellites)
        try:
            return Score.of(replace(self._trial, sky=self._sky_for(stations), stations=stations).fly(), listed)
        except RunError:
            return Score(listed, math.inf)

    def _sky_for(self, stations: list[GroundStation]) -> Sky:
        """A further station may see satellites that the mission had to leave out."""
        sky, settings = self._trial.sky, self._trial.settings
        if len(sky.fleet.satellites) == len(self._everyone.satellites):
            return sky
        with quiet():
            fleet = those_who_fly(replace(self._everyone, stations=stations), settings.constellation, False).contacts
        return self._skies.setdefault(_ids(fleet), Sky(fleet, sky.stations))


def _ids(fleet: ContactPlan) -> tuple[int, ...]:
    return tuple(satellite.id for satellite in fleet.satellites)
