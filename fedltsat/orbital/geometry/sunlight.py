"""When satellites are in the Earth's shadow, which is taken as a cylinder."""

from collections.abc import Sequence

import numpy as np
from sgp4.api import SatrecArray

from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, UNIX_EPOCH_JD, Floats, Satellite

STEP_MS = 20_000
J2000_MS = 946_728_000_000
_SATELLITES_AT_ONCE = 200

Spans = list[tuple[int, int]]


def sun_directions(times_ms: Floats) -> Floats:
    """Unit vectors in SGP4's frame, by the Astronomical Almanac's short series, which is good to 0.01°."""
    days = (times_ms - J2000_MS) / DAY_MS
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439 - 4e-7 * days)
    return np.stack([np.cos(longitude), np.cos(tilt) * np.sin(longitude), np.sin(tilt) * np.sin(longitude)], axis=1)


def find_eclipses(satellites: Sequence[Satellite], start_ms: int, end_ms: int) -> list[Spans]:
    """For each satellite, when each of its eclipses begins and ends, cut to the window."""
    times_ms = np.linspace(start_ms, end_ms, -(-(end_ms - start_ms) // STEP_MS) + 1)
    days, rest_ms = np.divmod(times_ms, DAY_MS)
    sun, eclipses = sun_directions(times_ms), []
    for first in range(0, len(satellites), _SATELLITES_AT_ONCE):
        orbits = SatrecArray([satellite.orbit for satellite in satellites[first : first + _SATELLITES_AT_ONCE]])
        _, positions, _ = orbits.sgp4(days + UNIX_EPOCH_JD, rest_ms / DAY_MS)
        behind = np.minimum(np.einsum("sta,ta->st", positions, sun), 0)
        clearances_km = np.sqrt((positions**2).sum(axis=2) - behind**2) - EARTH_RADIUS_KM
        eclipses += [_below_zero(times_ms, row) for row in np.nan_to_num(clearances_km, nan=1.0)]
    return eclipses


def _below_zero(times_ms: Floats, values: Floats) -> Spans:
    below = values < 0
    at = np.flatnonzero(np.diff(below))
    crossings = times_ms[at] + np.diff(times_ms)[at] * values[at] / (values[at] - values[at + 1])
    edges = np.rint([*times_ms[:1][below[:1]], *crossings, *times_ms[-1:][below[-1:]]]).astype(np.int64).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
