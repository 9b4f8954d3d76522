"""Satellites, stations, and the passes of the ones over the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sgp4.api import Satrec

from fedltsat.files.times import DAY_MS

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

EARTH_RADIUS_KM = 6378.137
LIGHT_KM_PER_MS = 299.792458
UNIX_EPOCH_JD = 2440587.5
MAX_SATELLITES = 200_000
MAX_STATIONS = 5_000


@dataclass(frozen=True)
class Satellite:
    """`orbit` is None for a satellite that is known only from a contact plan."""

    id: int
    name: str
    orbit: Satrec | None = None

    @property
    def epoch_ms(self) -> int:
        assert self.orbit is not None
        return round(float((self.orbit.jdsatepoch - UNIX_EPOCH_JD + self.orbit.jdsatepochF) * DAY_MS))

    def __str__(self) -> str:
        return self.name if self.name == str(self.id) else f"{self.name} ({self.id})"


@dataclass(frozen=True)
class GroundStation:
    """A site with antennas. The position is NaN for one that is known only from a contact plan.

    `to_ground` and `to_space` are rates as text, such as `150Mbps`, for this station alone. None is the radio's own.
    """

    name: str
    latitude_degrees: float
    longitude_degrees: float
    altitude_m: float
    mask_degrees: float
    antennas: int
    to_ground: str | None = None
    to_space: str | None = None


class Passes(NamedTuple):
    """A row for each pass. Satellites and stations are given by their place in their lists."""

    satellite: Ints
    station: Ints
    start_ms: Ints
    end_ms: Ints
    max_elevation_degrees: Floats

    def take(self, rows: NDArray[Any]) -> "Passes":
        return Passes._make(column[rows] for column in self)


def join_passes(parts: Sequence[Passes]) -> Passes:
    """All the passes, with those that touch or overlap made one, by satellite and then by start."""
    passes = Passes._make(np.concatenate(columns) for columns in zip(*parts, strict=True))
    if not len(passes.satellite):
        return passes
    passes = passes.take(np.lexsort((passes.start_ms, passes.station, passes.satellite)))
    pairs = np.cumsum((np.diff(passes.satellite, prepend=-1) != 0) | (np.diff(passes.station, prepend=-1) != 0))
    firsts = first_of_each_overlap(pairs, passes.start_ms, passes.end_ms)
    joined = passes.take(firsts)._replace(
        end_ms=np.maximum.reduceat(passes.end_ms, firsts),
        max_elevation_degrees=np.maximum.reduceat(passes.max_elevation_degrees, firsts),
    )
    return joined.take(np.lexsort((joined.start_ms, joined.satellite)))


def first_of_each_overlap(groups: Ints, starts: Ints, ends: Ints) -> NDArray[np.intp]:
    """Where each run of overlapping intervals begins, for intervals sorted by group and then by start."""
    shift = groups * (ends.max() - starts.min() + 1)  # Lays the groups end to end on one line.
    reached = np.maximum.accumulate(ends + shift)
    return np.flatnonzero(np.append(True, (starts + shift)[1:] > reached[:-1]))
