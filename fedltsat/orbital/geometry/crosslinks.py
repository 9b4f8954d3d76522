"""The crosslinks between neighbours in a plane."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import EARTH_RADIUS_KM, LIGHT_KM_PER_MS, Floats, Ints, Mask

# Below this height the atmosphere bends and absorbs a crosslink.
MIN_GRAZING_ALTITUDE_KM = 80.0
# Covers what a sight line can sink between two samples of the orbit.
GRAZING_MARGIN_KM = 2.0


class Crosslinks(NamedTuple):
    """For each satellite, the neighbour ahead that it can see (or -1), and the light time to it."""

    ahead: Ints
    light_ms: Floats

    def common_with(self, other: "Crosslinks") -> "Crosslinks":
        return Crosslinks(
            np.where(self.ahead == other.ahead, self.ahead, -1), np.maximum(self.light_ms, other.light_ms)
        )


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
    in_sight, light_ms = sight_lines(positions_km[behind], positions_km[links.ahead[behind]])
    links.light_ms[behind] = light_ms.max(axis=1)
    links.ahead[behind[~in_sight.all(axis=1)]] = -1
    return links


def sight_lines(here_km: Floats, there_km: Floats) -> tuple[Mask, Floats]:
    """Whether pairs of satellites see each other, and the light time between them, by pair and time."""
    line = there_km - here_km
    length_squared = (line**2).sum(axis=1).clip(1e-12)
    along = (-(here_km * line).sum(axis=1) / length_squared).clip(0, 1)
    lowest_km = np.sqrt(((here_km + along[:, None] * line) ** 2).sum(axis=1))
    in_sight = lowest_km >= EARTH_RADIUS_KM + MIN_GRAZING_ALTITUDE_KM + GRAZING_MARGIN_KM
    return in_sight, np.ceil(np.sqrt(length_squared) / LIGHT_KM_PER_MS + 0.05)


def _in_order(members: Ints, angles: Floats) -> list[int]:
    """The ring, turned the same way whichever way the angles run, so that segments can be compared."""
    ring = members[np.argsort(angles)]
    ring = np.roll(ring, -int(ring.argmin()))
    return [int(member) for member in (ring if ring[1] <= ring[-1] else ring[::-1])]
