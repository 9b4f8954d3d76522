"""The crosslinks of the next hours, and the paths that a message can take along them."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import LIGHT_KM_PER_MS, Floats, Ints
from fedltsat.orbital.geometry.crosslinks import Crosslinks
from fedltsat.orbital.geometry.grid import GridLinks
from fedltsat.orbital.network.capacity import NEVER, Capacity
from fedltsat.orbital.spacecraft.radio import bits_per_second
from fedltsat.settings.rates import Rate

MOST_KEPT_SEARCHES = 30_000
MOST_KEPT_GRID_SEARCHES = 200  # On a grid a search holds only for its own moment.


class Link(NamedTuple):
    """A satellite's link to a neighbour. One between planes is on only from each of `starts` to its end."""

    neighbour: int
    light_ms: int
    capacity: Capacity
    starts: Sequence[int] = ()
    ends: Sequence[int] = ()

    def gap(self, time: int, length: int) -> tuple[int, float]:
        """The first interval from `time` on in which it is on for at least this long."""
        if not self.ends:
            return time, math.inf
        for at in range(bisect_right(self.ends, time), len(self.ends)):
            if (opens := max(time, self.starts[at])) + length <= self.ends[at]:
                return opens, self.ends[at]
        return NEVER, math.inf

    def travel_ms(self, time: int, size: int) -> int:
        """How long a message takes if it has the link to itself, with any wait for the link to come on."""
        left_ms = self.capacity.transmit_ms(time, size)
        if not self.ends:
            return self.light_ms + left_ms
        for at in range(bisect_right(self.ends, time), len(self.ends)):
            opens = max(time, self.starts[at]) + self.light_ms
            if opens + left_ms <= self.ends[at]:
                return opens + left_ms - time
            left_ms -= max(0, self.ends[at] - opens)
        return NEVER


class Path(NamedTuple):
    """The way from a source to `satellite`: the way to the one before it, and the link from there."""

    satellite: int
    travel_ms: int
    hops: int
    before: "Path | None"
    link: Link | None

    def steps(self) -> list[tuple[int, int, Link]]:
        """Each link, as (nearer end, farther end, link), from `satellite` back to the source."""
        path, steps = self, []
        while path.before and path.link:
            steps.append((path.before.satellite, path.satellite, path.link))
            path = path.before
        return steps


class Topology:
    """`in_plane` holds all through the window, and `grid` has the links between planes of each of its segments."""

    def __init__(self, in_plane: Crosslinks, grid: Sequence[GridLinks], rate: Rate, most_hops: int) -> None:
        self.rate, self.most_hops, self.grid = rate, most_hops, [links for links in grid if len(links.west)]
        self.ahead, self.light_ahead_ms = in_plane
        self.behind = _inverse(self.ahead)
        self._capacities: dict[int, Capacity | None] = {}
        self._links: dict[int, list[Link]] = {}
        self._searches: dict[tuple[int, int, int, Collection[int]], list[Path]] = {}

    def paths(self, source: int, time_ms: int, size: int, avoided: frozenset[int]) -> list[Path]:
        """The ways to every satellite within reach, by rising number of hops. A longer way is listed if quicker."""
        if known := self._searches.get(key := (source, time_ms if self.grid else 0, size, avoided)):
            return known
        layer = [Path(source, 0, 0, None, None)]
        found, quickest = layer.copy(), {source: 0}
        for hops in range(1, self.most_hops + 1):
            before, layer = layer, []
            for path in before:
                here, so_far = path[:2]
                for link in self._links.get(here) or self._links_of(here):
                    best = quickest.get(there := link.neighbour, NEVER)
                    if best > so_far and there not in avoided:
                        travel_ms = so_far + link.travel_ms(time_ms + so_far, size)
                        if travel_ms < best:
                            quickest[there] = travel_ms
                            layer.append(Path(there, travel_ms, hops, path, link))
            if not layer:
                break
            found += layer
        if len(self._searches) > (MOST_KEPT_GRID_SEARCHES if self.grid else MOST_KEPT_SEARCHES):
            self._searches.clear()
        self._searches[key] = found
        return found

    def directions(self) -> list[tuple[Ints, Floats]]:
        """Each satellite's neighbour (or -1) and the light time to it: ahead, behind, and on a grid east and west."""
        directions = [(self.ahead, self.light_ahead_ms), (self.behind, self.light_ahead_ms[self.behind])]
        if self.grid:
            east, light_ms, links = np.full(len(self.ahead), -1), np.zeros(len(self.ahead)), self.grid[0]
            east[links.west], light_ms[links.west] = links.east, links.light_ms
            west = _inverse(east)
            directions += [(east, light_ms), (west, light_ms[west])]
        return directions

    def hop_ms(self, light_ms: Floats, size: int) -> Floats:
        """How long links of these lengths take while they are on."""
        lengths, which = np.unique(light_ms.astype(np.int64), return_inverse=True)
        links = [self._link(0, light) for light in lengths.tolist()]
        return np.array([link.travel_ms(0, size) if link else np.inf for link in links], float)[which]

    def _links_of(self, satellite: int) -> list[Link]:
        ahead, behind = int(self.ahead[satellite]), int(self.behind[satellite])
        ends = [(ahead, self.light_ahead_ms[satellite]), (behind, self.light_ahead_ms[behind])]
        links = [self._link(neighbour, int(light_ms)) for neighbour, light_ms in ends if neighbour >= 0]
        for neighbour, spells in self._spells.get(satellite, {}).items():
            starts, ends_ms, lights = zip(*spells, strict=True)
            links.append(self._link(neighbour, max(lights), starts, ends_ms))
        self._links[satellite] = [link for link in links if link]
        return self._links[satellite]

    def _link(self, neighbour: int, light_ms: int, *spells: Sequence[int]) -> Link | None:
        """A link has the rate of its greatest range, and does not exist if its budget does not close there."""
        if light_ms not in self._capacities:
            rate = float(bits_per_second(self.rate, np.array(light_ms * LIGHT_KM_PER_MS)))
            self._capacities[light_ms] = Capacity(rate) if rate else None
        capacity = self._capacities[light_ms]
        return Link(neighbour, light_ms, capacity, *spells) if capacity else None

    @cached_property
    def _spells(self) -> dict[int, dict[int, list[list[int]]]]:
        """For a satellite and its partner in another plane, the start, end and light time of each spell."""
        spells: defaultdict[int, dict[int, list[list[int]]]] = defaultdict(dict)
        for links in self.grid:
            for west, east, start, end, light in zip(*(column.tolist() for column in links), strict=True):
                own = spells[east][west] = spells[west].setdefault(east, [])
                if own and own[-1][1] == start:  # It goes on from the last segment.
                    own[-1][1:] = end, max(light, own[-1][2])
                else:
                    own.append([start, end, light])
        return spells


def _inverse(neighbours: Ints) -> Ints:
    inverse = np.full(len(neighbours), -1)
    inverse[neighbours[neighbours >= 0]] = np.flatnonzero(neighbours >= 0)
    return inverse
