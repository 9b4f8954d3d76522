"""Orbital planes: found from the elements, or listed by the user."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fedltsat.errors import InputError, suggestion
from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, UNIX_EPOCH_JD, Floats, Ints, Satellite

# Satellites share a plane if their orbits are this alike. Spares park some tens of km lower, and drift past.
MAX_TILT_DEGREES = 2.0
MAX_AXIS_GAP_KM = 5.0
# A group far smaller than the plane of the fleet's median satellite is a few spares, unless it flies like a plane.
LEAST_SHARE_OF_A_PLANE = 1 / 3
LEAST_CLEARANCE_DEGREES = 8.0

# A shell is the satellites of one height and inclination. In a sparse one, such as GPS, nobody holds the nodes
# together, and a plane is known by the wide gaps on either side of it.
SHELL_TILT_DEGREES = 3.0
HIGH_ORBIT_KM = 12_000.0
HIGH_AXIS_GAP_KM = 30.0
MAX_LOOSE_WIDTH_DEGREES = 25.0
LEAST_GAP_RATIO = 2.0
LEAST_LOW_SHELL = 10  # Low orbits are crowded, and fewer than this share a height by chance.


class _Orbits(NamedTuple):
    """Mean elements at one time, in km and degrees. NaN for a satellite that has none."""

    axis_km: Floats
    tilt: Floats
    node: Floats
    phase: Floats  # The angle flown since the node.
    normals: Floats

    def widest_gap(self, members: Sequence[int]) -> float:
        """The widest angle between neighbours in a plane, as a multiple of what even spacing gives."""
        phases = np.sort(self.phase[list(members)])
        return float(np.diff(phases, append=phases[0] + 360).max() * len(members) / 360)


def find_planes(satellites: Sequence[Satellite], time_ms: int) -> list[list[int]]:
    """Groups of two or more that share a plane and a height, judged by their mean elements at one time."""
    orbits = _mean_orbits(satellites, time_ms)
    flying = np.flatnonzero(np.isfinite(orbits.axis_km))
    groups = _designed(orbits, flying) or _joined_across_small_gaps(orbits, flying, _alike(orbits, flying))
    return _without_spares(orbits, [group for group in groups if len(group) > 1])


def _mean_orbits(satellites: Sequence[Satellite], time_ms: int) -> _Orbits:
    elements = np.full((len(satellites), 4), np.nan)
    for row, satellite in zip(elements, satellites, strict=True):
        orbit = satellite.orbit
        if orbit and not orbit.sgp4(UNIX_EPOCH_JD + time_ms // DAY_MS, time_ms % DAY_MS / DAY_MS)[0]:
            row[:] = orbit.am * EARTH_RADIUS_KM, orbit.im, orbit.Om, orbit.om + orbit.mm
    axis_km, tilt, node, phase = elements.T
    normals = np.stack([np.sin(tilt) * np.sin(node), -np.sin(tilt) * np.cos(node), np.cos(tilt)], axis=1)
    return _Orbits(axis_km, np.degrees(tilt), np.degrees(node) % 360, np.degrees(phase) % 360, normals)


def _designed(orbits: _Orbits, flying: Ints) -> list[list[int]]:
    """The planes of a constellation on paper, where each orbit has exact copies, however close its planes lie."""
    groups: dict[tuple[float, ...], list[int]] = {}
    shapes = np.column_stack([orbits.axis_km / 1e5, orbits.normals])[flying].round(6)
    for at, shape in zip(flying.tolist(), shapes.tolist(), strict=True):
        groups.setdefault(tuple(shape), []).append(at)
    spread = all(len(group) > 1 and orbits.widest_gap(group) < 1.1 for group in groups.values())
    # Near the equator, different nodes are nearly the same plane.
    inclined = (np.abs(orbits.normals[flying, 2]) < np.cos(np.radians(MAX_TILT_DEGREES))).all()
    return list(groups.values()) if spread and inclined else []


def _alike(orbits: _Orbits, flying: Ints) -> list[list[int]]:
    axis_km, normals = orbits.axis_km, orbits.normals
    by_height = flying[np.argsort(axis_km[flying])]
    heights, free = axis_km[by_height], np.ones(len(axis_km), bool)

    def like(normal: Floats, axis: float) -> Ints:
        near = by_height[slice(*np.searchsorted(heights, [axis - MAX_AXIS_GAP_KM, axis + MAX_AXIS_GAP_KM]))]
        near = near[free[near]]
        cosines = normals[near] @ normal / np.linalg.norm(normal)
        return np.sort(near[cosines > np.cos(np.radians(MAX_TILT_DEGREES))])

    groups = []
    for first in flying.tolist():
        while free[first]:
            # The first satellite may lie at the edge of its plane, so look again from the middle of those near it.
            near = like(normals[first], axis_km[first])
            members = like(normals[near].mean(axis=0), float(np.median(axis_km[near]))) if len(near) > 1 else near
            members = members if len(members) else near
            free[members] = False
            groups.append(members.tolist())
    return groups


def _joined_across_small_gaps(orbits: _Orbits, flying: Ints, groups: list[list[int]]) -> list[list[int]]:
    labels = np.full(len(orbits.axis_km), -1)
    for label, group in enumerate(groups):
        labels[group] = label
    rings = {label for label, group in enumerate(groups) if len(group) > 3 and orbits.widest_gap(group) < 1.25}
    for shell in _shells(orbits, flying):
        for cluster in _clusters(orbits, shell):
            joined = np.unique(labels[cluster])
            if len(joined) > 1 and len(rings.intersection(joined.tolist())) < 2:  # Two whole rings are two planes.
                labels[np.isin(labels, joined)] = joined[0]
    merged: dict[int, list[int]] = {}
    for at in flying.tolist():
        merged.setdefault(int(labels[at]), []).append(at)
    return [merged[label] for label in sorted(merged)]


def _shells(orbits: _Orbits, flying: Ints) -> Iterator[Ints]:
    """Those of one height and inclination. A swarm that spreads over many heights has none."""

    def runs(members: Ints, values: Floats, gap: Floats | float) -> list[Ints]:
        members = members[np.argsort(values[members])]
        parted = np.diff(values[members]) > np.broadcast_to(gap, values.shape)[members[1:]]
        return [run for run in np.split(members, np.flatnonzero(parted) + 1) if len(run) > 1]

    gap_km = np.where(orbits.axis_km > HIGH_ORBIT_KM, HIGH_AXIS_GAP_KM, MAX_AXIS_GAP_KM)
    for level in runs(flying, orbits.axis_km, gap_km):
        for shell in runs(level, orbits.tilt, SHELL_TILT_DEGREES):
            narrow = np.ptp(orbits.axis_km[shell]) < 2 * gap_km[shell[0]]
            enough = len(shell) >= LEAST_LOW_SHELL or orbits.axis_km[shell[0]] > HIGH_ORBIT_KM
            if enough and narrow and np.ptp(orbits.tilt[shell]) < 3 * SHELL_TILT_DEGREES:
                yield shell


def _clusters(orbits: _Orbits, shell: Ints) -> list[Ints]:
    """The shell, cut at the gaps between its nodes that stand out most from the rest. Nothing if none stand out."""
    shell = shell[np.argsort(orbits.node[shell])]
    gaps = np.diff(orbits.node[shell], append=orbits.node[shell[0]] + 360)
    # Tiny gaps are all alike, and so are huge ones, such as the empty half of a Walker star.
    ranked = np.sort(gaps).clip(0.5, 45)
    ratios = ranked[1:] / ranked[:-1]
    ratios[ranked[1:] < MAX_TILT_DEGREES] = 0  # Planes are never closer than this.
    if ratios.max() < LEAST_GAP_RATIO:
        return []
    cuts = np.flatnonzero(gaps >= ranked[ratios.argmax() + 1]) + 1
    clusters = np.split(np.roll(shell, -cuts[0]), cuts[1:] - cuts[0])
    widths = [(orbits.node[cluster[-1]] - orbits.node[cluster[0]]) % 360 for cluster in clusters]
    return clusters if max(widths) <= MAX_LOOSE_WIDTH_DEGREES else []


def _without_spares(orbits: _Orbits, planes: list[list[int]]) -> list[list[int]]:
    if not planes:
        return []
    sizes = np.array([len(plane) for plane in planes])
    large = sizes >= LEAST_SHARE_OF_A_PLANE * np.median(np.repeat(sizes, sizes))
    firsts = np.array([plane[0] for plane in planes])[large]
    # Satellites on their way up fly in a train, and pass through every height.
    settled = np.array([orbits.widest_gap(plane) < 2 for plane in planes])[large]

    def flies_like_a_plane(plane: list[int]) -> bool:
        """It lies clear of the large, settled planes of its shell, or with none there it is evenly spread."""
        first = plane[0]
        level = np.abs(orbits.axis_km[firsts] - orbits.axis_km[first]) < MAX_AXIS_GAP_KM
        in_shell = level & (np.abs(orbits.tilt[firsts] - orbits.tilt[first]) < SHELL_TILT_DEGREES)
        if not in_shell.any():
            return len(plane) > 2 and orbits.widest_gap(plane) < 1.1
        nearest = (orbits.normals[firsts[in_shell]] @ orbits.normals[first]).max()
        return bool(settled[in_shell].all() and nearest < np.cos(np.radians(LEAST_CLEARANCE_DEGREES)))

    return [plane for plane, kept in zip(planes, large, strict=True) if kept or flies_like_a_plane(plane)]


def parse_planes(text: str, satellites: Sequence[Satellite]) -> list[list[int]]:
    """The rings that a user wrote, as `1,2,3; 4,5,6`."""
    known = {s.name: at for at, s in enumerate(satellites)} | {str(s.id): at for at, s in enumerate(satellites)}
    planes, seen = [], set()
    for ring in filter(str.strip, text.split(";")):
        words = [word.strip() for word in ring.split(",")]
        for word in words:
            if word not in known:
                hint = suggestion(word[:80], known)
                raise InputError(f"constellation.planes: no satellite is called {word[:80]!r}.{hint}")
            if known[word] in seen:
                raise InputError(f"constellation.planes: {word} is listed twice.")
            seen.add(known[word])
        planes.append([known[word] for word in words])
    return [plane for plane in planes if len(plane) > 1]
