"""The crosslinks between neighbouring planes: which satellites are partners, and when their link is on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, UNIX_EPOCH_JD, Floats, Ints, Satellite
from fedltsat.orbital.geometry.crosslinks import sight_lines
from fedltsat.orbital.geometry.tracks import Tracks

# Planes are paired only within a shell. Those of different shells drift apart, and so do their satellites.
SHELL_DEGREES = 2.0
SHELL_KM = 20.0
# Planes turned further apart than this fly in opposite directions.
OPPOSED_DEGREES = 150.0
STEP_MS = 15_000
# Covers how far a latitude can peak between two samples.
LATITUDE_MARGIN_DEGREES = 0.01
_POLAR_SQUEEZE = 1 - 0.00669438  # WGS 84's 1 − e².


class GridLinks(NamedTuple):
    """A row for each time that a link is on. `east` is in the plane with the later ascending node."""

    west: Ints
    east: Ints
    start_ms: Ints
    end_ms: Ints
    light_ms: Ints


NO_GRID_LINKS = GridLinks(*np.zeros((5, 0), np.int64))


def neighbouring_planes(
    satellites: Sequence[Satellite], planes: Sequence[Sequence[int]], time_ms: int
) -> list[tuple[int, int]]:
    """Each plane with the next to its east. The two planes at a star's seam are not neighbours."""
    elements = {at: found for at, plane in enumerate(planes) if (found := _mean_elements(satellites, plane, time_ms))}
    pairs: dict[frozenset[int], tuple[int, int]] = {}
    while elements:
        axis, tilt, _ = next(iter(elements.values()))
        alike = [at for at, (a, i, _) in elements.items() if abs(a - axis) < SHELL_KM and abs(i - tilt) < SHELL_DEGREES]
        shell = sorted((elements.pop(at)[2], at) for at in alike)
        for (node, west), (next_node, east) in zip(shell, shell[1:] + shell[:1], strict=True):
            gap = (next_node - node) % 360
            cosine = 1 - np.sin(np.radians(tilt)) ** 2 * (1 - np.cos(np.radians(gap)))
            if west != east and gap <= 180.5 and cosine > np.cos(np.radians(OPPOSED_DEGREES)):
                pairs.setdefault(frozenset((west, east)), (west, east))
    return list(pairs.values())


def find_grid_links(
    tracks: Tracks, pairs: Sequence[tuple[Sequence[int], Sequence[int]]], span_ms: tuple[int, int], max_latitude: float
) -> GridLinks:
    """A link is on while its two ends see each other, and neither is beyond `max_latitude` degrees."""
    times_ms = np.arange(span_ms[0], span_ms[1] + 1, STEP_MS)
    resampling, parts = tracks.resampling(times_ms.astype(float)), [NO_GRID_LINKS]
    flying = np.asarray(np.isfinite(tracks.samples_km).all(axis=(1, 2)))
    for planes in pairs:
        west, east = _partners(tracks.samples_km, *(np.array(plane)[flying[list(plane)]] for plane in planes))
        ends_km = tracks.samples_km[west] @ resampling, tracks.samples_km[east] @ resampling
        on, light_ms = sight_lines(*ends_km)
        if max_latitude < 90:
            on &= np.maximum(*map(_degrees_from_equator, ends_km)) <= max_latitude - LATITUDE_MARGIN_DEGREES
        links, edges = np.nonzero(np.diff(on, axis=1, prepend=False, append=False))
        links, first, last = links[::2], edges[::2], edges[1::2] - 1
        longest_ms = np.where(on, light_ms, 0).max(axis=1).astype(np.int64)
        found = GridLinks(west[links], east[links], times_ms[first], times_ms[last], longest_ms[links])
        parts.append(GridLinks._make(column[last > first] for column in found))
    return GridLinks._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def _mean_elements(
    satellites: Sequence[Satellite], plane: Sequence[int], time_ms: int
) -> tuple[float, float, float] | None:
    """A plane's size in km, and its inclination and ascending node in degrees."""
    orbits = [orbit for at in plane if (orbit := satellites[at].orbit)]
    rows = [
        (orbit.am, orbit.im, orbit.Om)
        for orbit in orbits
        if not orbit.sgp4(UNIX_EPOCH_JD + time_ms // DAY_MS, time_ms % DAY_MS / DAY_MS)[0]
    ]
    if not rows:
        return None
    axis, tilt, node = np.array(rows).T
    return axis.mean() * EARTH_RADIUS_KM, np.degrees(tilt.mean()), np.angle(np.exp(1j * node).mean(), deg=True) % 360


def _partners(samples_km: Floats, west: Ints, east: Ints) -> tuple[Ints, Ints]:
    """One partner at most for each, those that stay nearest first."""
    # Two candidates can be equally near. Looking a little ahead breaks every such tie the same way.
    ahead_km = 0.9 * samples_km[east, :, :-1] + 0.1 * samples_km[east, :, 1:]
    nearness = np.einsum("wat,eat->we", samples_km[west, :, :-1], ahead_km, optimize=True)
    pairs = []
    for _ in range(min(nearness.shape)):
        row, column = np.unravel_index(nearness.argmax(), nearness.shape)
        pairs.append((west[row], east[column]))
        nearness[row], nearness[:, column] = -np.inf, -np.inf
    ends = np.array(pairs, np.int64).reshape(-1, 2)
    return ends[:, 0], ends[:, 1]


def _degrees_from_equator(positions_km: Floats) -> Floats:
    """Never less than the geodetic latitude, and within 0.03° of it in low orbit."""
    x, y, z = positions_km.swapaxes(0, 1)
    return np.asarray(np.degrees(np.arctan2(np.abs(z), _POLAR_SQUEEZE * np.hypot(x, y))))
