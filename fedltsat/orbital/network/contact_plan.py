"""Contacts, a segment of the mission at a time: computed from orbits, or cut from a contact plan."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fedltsat.files.times import HOUR_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, LIGHT_KM_PER_MS, Floats, GroundStation, Mask, Passes, Satellite
from fedltsat.orbital.geometry.crosslinks import Crosslinks, assumed_crosslinks, visible_crosslinks
from fedltsat.orbital.geometry.passes import find_passes

SEGMENT_MS = 6 * HOUR_MS
# Segments are kept for the next run of a study, up to this much, so that a long mission's memory stays flat.
CACHE_BYTES = 16 * 2**20
POLAR_RADIUS_KM = 6356.0


class Segment(NamedTuple):
    passes: Passes
    crosslinks: Crosslinks
    light_ms: Floats  # From each satellite to the farthest station that can see it.
    failed: Mask


@dataclass(eq=False)
class ContactPlan(ABC):
    """The satellites that fly, the stations, and their contacts from `start_ms` on."""

    satellites: list[Satellite]
    stations: list[GroundStation]
    planes: list[list[int]]
    start_ms: int
    _kept: dict[int, Segment] = field(default_factory=dict, init=False)

    def segment(self, number: int) -> Segment:
        segment = self._kept.pop(number, None) or self._compute(self.start_ms + number * SEGMENT_MS)
        size = 1000 + sum(column.nbytes for column in (*segment.passes, *segment.crosslinks, segment.light_ms))
        while len(self._kept) > max(4, CACHE_BYTES // size):
            del self._kept[next(iter(self._kept))]
        self._kept[number] = segment
        return segment

    @property
    def end_ms(self) -> int | None:
        """When the contacts run out, if they do."""
        return None

    @abstractmethod
    def _compute(self, start_ms: int) -> Segment: ...


class OrbitContactPlan(ContactPlan):
    def _compute(self, start_ms: int) -> Segment:
        passes, positions_km, failed = find_passes(self.satellites, self.stations, start_ms, start_ms + SEGMENT_MS)
        radius_km = np.nan_to_num(np.sqrt((positions_km**2).sum(axis=1).max(axis=1)), nan=EARTH_RADIUS_KM)
        mask = np.radians(min(station.mask_degrees for station in self.stations) - 0.5)
        slant_km = np.sqrt(radius_km**2 - (POLAR_RADIUS_KM * np.cos(mask)) ** 2) - POLAR_RADIUS_KM * np.sin(mask)
        return Segment(
            passes, visible_crosslinks(self.planes, positions_km), np.ceil(slant_km / LIGHT_KM_PER_MS), failed
        )


@dataclass(eq=False)
class RecordedContactPlan(ContactPlan):
    passes: Passes

    @property
    def end_ms(self) -> int:
        return int(self.passes.end_ms.max())

    def _compute(self, start_ms: int) -> Segment:
        count, end_ms = len(self.satellites), start_ms + SEGMENT_MS
        within = self.passes.take((self.passes.end_ms > start_ms) & (self.passes.start_ms < end_ms))
        cut = within._replace(start_ms=within.start_ms.clip(start_ms), end_ms=within.end_ms.clip(None, end_ms))
        return Segment(cut, assumed_crosslinks(self.planes, count), np.zeros(count), np.zeros(count, bool))
