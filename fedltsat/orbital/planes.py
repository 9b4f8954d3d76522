"""Orbital planes, and the crosslinks between neighbours in them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedltsat.errors import InputError, suggestion
from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, LIGHT_KM_PER_MS, UNIX_EPOCH_JD, Floats, Ints, Satellite

# Below this height the atmosphere bends and absorbs a crosslink.
MIN_GRAZING_ALTITUDE_KM = 80.0
# Covers what a sight line can sink between two samples of the orbit.
GRAZING_MARGIN_KM = 2.0
# Satellites share a plane if their orbits are this alike. Spares park some tens of km lower, and drift past.
MAX_TILT_DEGREES = 2.0
MAX_AXIS_GAP_KM = 5.0
# A group far smaller than the plane of the fleet's median satellite is a few spares parked together.
LEAST_SHARE_OF_A_PLANE = 1 / 3


class Crosslinks(NamedTuple):
    """For each satellite, the neighbour ahead that it can see (or -1), and the light time to it."""

    ahead: Ints
    light_ms: Floats

    def common_with(self, other: "Crosslinks") -> "Crosslinks":
        return Crosslinks(
            np.where(self.ahead == other.ahead, self.ahead, -1), np.maximum(self.light_ms, other.light_ms)
        )


def find_planes(satellites: Sequence[Satellite], time_ms: int) -> list[list[int]]:
    """Groups of two or more that share a plane and a height, judged by their mean elements at one time."""
    elements = np.full((len(satellites), 3), np.nan)
    for row, satellite in zip(elements, satellites, strict=True):
        orbit = satellite.orbit
        if orbit and not orbit.sgp4(UNIX_EPOCH_JD + time_ms // DAY_MS, time_ms % DAY_MS / DAY_MS)[0]:
            row[:] = orbit.am * EARTH_RADIUS_KM, orbit.im, orbit.Om
    axis_km, tilt, node = elements.T
    normals = np.stack([np.sin(tilt) * np.sin(node), -np.sin(tilt) * np.cos(node), np.cos(tilt)], axis=1)
    free = np.flatnonzero(np.isfinite(axis_km))

    def like(normal: Floats, axis: float) -> Ints:
        near = free[np.abs(axis_km[free] - axis) < MAX_AXIS_GAP_KM]
        cosines = normals[near] @ normal / np.linalg.norm(normal)
        return np.asarray(near[cosines > np.cos(np.radians(MAX_TILT_DEGREES))])

    planes = []
    while len(free):
        # The first satellite may lie at the edge of its plane, so look again from the middle of those near it.
        near = like(normals[free[0]], axis_km[free[0]])
        members = like(normals[near].mean(axis=0), float(np.median(axis_km[near]))) if len(near) > 1 else near
        members = members if len(members) else near
        free = free[~np.isin(free, members)]
        if len(members) > 1:
            planes.append(members.tolist())
    usual = np.median([len(plane) for plane in planes for _ in plane]) if planes else 0
    return [plane for plane in planes if len(plane) >= LEAST_SHARE_OF_A_PLANE * usual]


def parse_planes(text: str, satellites: Sequence[Satellite]) -> list[list[int]]:
    """The rings that a user wrote, as `1,2,3; 4,5,6`."""
    known = {s.name: at for at, s in enumerate(satellites)} | {str(s.id): at for at, s in enumerate(satellites)}
    planes, seen = [], set()
    for ring in filter(str.strip, text.split(";")):
        words = re.split(r"\s*,\s*", ring.strip())
        for word in words:
            if word not in known:
                raise InputError(f"constellation.planes: no satellite is called {word!r}.{suggestion(word, known)}")
            if known[word] in seen:
                raise InputError(f"constellation.planes: {word} is listed twice.")
            seen.add(known[word])
        planes.append([known[word] for word in words])
    return [plane for plane in planes if len(plane) > 1]


def assumed_crosslinks(planes: Sequence[Sequence[int]], satellites: int) -> Crosslinks:
    """Closed rings in the order given, for a contact plan, which has no geometry to check them by."""
    ahead = np.full(satellites, -1)
    for plane in planes:
        ahead[list(plane)] = np.roll(plane, -1)
    return Crosslinks(ahead, np.zeros(satellites))


def visible_crosslinks(planes: Sequence[Sequence[int]], positions_km: Floats) -> Crosslinks:
    """Links between neighbours that keep their line of sight through all of `positions_km`."""
    rings = []
    for plane in planes:
        flying = np.array(plane)[np.isfinite(positions_km[plane, 0, 0])]
        if len(flying) > 1:
            now, soon = positions_km[flying, :, 0], positions_km[flying[0], :, 1]
            # Geostationary satellites hardly move in this frame, so the plane comes from where they all are.
            first, second, _ = np.linalg.svd(np.vstack([now, soon]), full_matrices=False)[2]
            rings.append(_in_order(flying, np.arctan2(now @ second, now @ first)))
    links = assumed_crosslinks(rings, len(positions_km))

    behind = np.flatnonzero(links.ahead >= 0)
    here = positions_km[behind]
    line = positions_km[links.ahead[behind]] - here
    length_squared = (line**2).sum(axis=1).clip(1e-12)
    along = (-(here * line).sum(axis=1) / length_squared).clip(0, 1)
    lowest_km = np.sqrt(((here + along[:, None] * line) ** 2).sum(axis=1).min(axis=1))
    links.light_ms[behind] = np.ceil(np.sqrt(length_squared.max(axis=1)) / LIGHT_KM_PER_MS + 0.05)
    links.ahead[behind[lowest_km < EARTH_RADIUS_KM + MIN_GRAZING_ALTITUDE_KM + GRAZING_MARGIN_KM]] = -1
    return links


def _in_order(members: Ints, angles: Floats) -> list[int]:
    """The ring, turned the same way whichever way the angles run, so that stretches can be compared."""
    ring = members[np.argsort(angles)]
    ring = np.roll(ring, -int(ring.argmin()))
    return [int(member) for member in (ring if ring[1] <= ring[-1] else ring[::-1])]
