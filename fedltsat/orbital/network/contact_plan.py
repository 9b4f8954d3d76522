"""Contacts, a segment of the mission at a time: computed from orbits, or cut from a contact plan."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedltsat.files.times import HOUR_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, LIGHT_KM_PER_MS, Floats, GroundStation, Mask, Passes, Satellite
from fedltsat.orbital.geometry.crosslinks import Crosslinks, assumed_crosslinks, visible_crosslinks
from fedltsat.orbital.geometry.grid import NO_GRID_LINKS, GridLinks, find_grid_links, neighbouring_planes
from fedltsat.orbital.geometry.passes import find_passes
from fedltsat.orbital.geometry.tracks import Tracks

SEGMENT_MS = 6 * HOUR_MS
# Segments are kept for the next run of a study, up to this much, so that a long mission's memory stays flat.
CACHE_BYTES = 16 * 2**20
POLAR_RADIUS_KM = 6356.0


class Segment(NamedTuple):
    passes: Passes
    crosslinks: Crosslinks
    light_ms: Floats  # From each satellite to the farthest station that can see it.
    failed: Mask
    radius_km: Floats  # The greatest that each orbit has.


@dataclass(eq=False)
class ContactPlan(ABC):
    """The satellites that fly, the stations, and their contacts from `start_ms` on."""

    satellites: list[Satellite]
    stations: list[GroundStation]
    planes: list[list[int]]
    start_ms: int
    _kept: dict[int, Segment] = field(default_factory=dict, init=False)
    _kept_grids: dict[tuple[int, float], GridLinks] = field(default_factory=dict, init=False)

    def segment(self, number: int) -> Segment:
        segment = self._kept.pop(number, None) or self.segment_from(self.start_ms + number * SEGMENT_MS)
        _make_room(self._kept, (*segment.passes, *segment.crosslinks, segment.light_ms))
        self._kept[number] = segment
        return segment

    def segment_at(self, time_ms: int) -> int:
        return (time_ms - self.start_ms) // SEGMENT_MS

    def span_ms(self, segments: range) -> tuple[int, int]:
        return self.start_ms + segments.start * SEGMENT_MS, self.start_ms + segments.stop * SEGMENT_MS

    @cached_property
    def alone(self) -> set[int]:
        """The satellites that are in no plane, and so have no crosslink."""
        return set(range(len(self.satellites))).difference(*self.planes)

    @cached_property
    def plane_pairs(self) -> list[tuple[int, int]]:
        return neighbouring_planes(self.satellites, self.planes, self.start_ms)

    def grid_links(self, number: int, max_latitude: float) -> GridLinks:
        """The links between planes in a segment."""
        if not self.plane_pairs:
            return NO_GRID_LINKS
        if (key := (number, max_latitude)) not in self._kept_grids:
            span_ms = self.span_ms(range(number, number + 1))
            pairs = [(self.planes[west], self.planes[east]) for west, east in self.plane_pairs]
            links = find_grid_links(Tracks(self.satellites, *span_ms), pairs, span_ms, max_latitude)
            _make_room(self._kept_grids, links)
            self._kept_grids[key] = links
        return self._kept_grids[key]

    @property
    def end_ms(self) -> int | None:
        """When the contacts run out, if they do."""
        return None

    @abstractmethod
    def segment_from(self, start_ms: int) -> Segment:
        """The segment that begins at any time, computed afresh."""


def _make_room(kept: dict[Any, Any], columns: Iterable[NDArray[Any]]) -> None:
    size = 1000 + sum(column.nbytes for column in columns)
    while len(kept) > max(4, CACHE_BYTES // size):
        del kept[next(iter(kept))]


class OrbitContactPlan(ContactPlan):
    def segment_from(self, start_ms: int) -> Segment:
        passes, positions_km, failed = find_passes(self.satellites, self.stations, start_ms, start_ms + SEGMENT_MS)
        radius_km = np.nan_to_num(np.sqrt((positions_km**2).sum(axis=1).max(axis=1)), nan=EARTH_RADIUS_KM)
        light_ms = ground_light_ms(radius_km, self.stations)
        return Segment(passes, visible_crosslinks(self.planes, positions_km), light_ms, failed, radius_km)


def ground_light_ms(radius_km: Floats, stations: Iterable[GroundStation]) -> Floats:
    """From each of these distances from the Earth's centre to the farthest station that can see that far."""
    mask = np.radians(min(station.mask_degrees for station in stations) - 0.5)
    slant_km = np.sqrt(radius_km**2 - (POLAR_RADIUS_KM * np.cos(mask)) ** 2) - POLAR_RADIUS_KM * np.sin(mask)
    return np.asarray(np.ceil(slant_km / LIGHT_KM_PER_MS))


@dataclass(eq=False)
class RecordedContactPlan(ContactPlan):
    passes: Passes

    @property
    def end_ms(self) -> int:
        return int(self.passes.end_ms.max())

    def segment_from(self, start_ms: int) -> Segment:
        count, end_ms = len(self.satellites), start_ms + SEGMENT_MS
        within = self.passes.take((self.passes.end_ms > start_ms) & (self.passes.start_ms < end_ms))
        cut = within._replace(start_ms=within.start_ms.clip(start_ms), end_ms=within.end_ms.clip(None, end_ms))
        zeros = np.zeros(count)
        return Segment(cut, assumed_crosslinks(self.planes, count), zeros, np.zeros(count, bool), zeros)
