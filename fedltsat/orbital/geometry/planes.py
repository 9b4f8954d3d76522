"""Orbital planes: found from the elements, or listed by the user."""

import re
from collections.abc import Sequence

import numpy as np

from fedltsat.errors import InputError, suggestion
from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, UNIX_EPOCH_JD, Floats, Ints, Satellite

# Satellites share a plane if their orbits are this alike. Spares park some tens of km lower, and drift past.
MAX_TILT_DEGREES = 2.0
MAX_AXIS_GAP_KM = 5.0
# A group far smaller than the plane of the fleet's median satellite is a few spares parked together.
LEAST_SHARE_OF_A_PLANE = 1 / 3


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
