"""The contacts of the next hours, arranged for the questions that scheduling asks."""

from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints, Passes, first_of_each_overlap, join_passes
from fedltsat.orbital.geometry.crosslinks import Crosslinks
from fedltsat.orbital.network.contact_plan import SEGMENT_MS, ContactPlan

# Transfers keep this far inside a pass, which is more than the error of its edges.
GUARD_MS = 20


class Contacts(NamedTuple):
    """One satellite's passes as (start, end, station), and the latest end so far at each, for bisecting."""

    passes: list[tuple[int, int, int]]
    latest_ends: list[int]


class _ContactLists(dict[int, Contacts]):
    """Made for a satellite when it is first looked up, since most of a large fleet never is."""

    def __init__(self, passes: Passes) -> None:
        self.passes = passes

    def __missing__(self, satellite: int) -> Contacts:
        rows = slice(*self.passes.satellite.searchsorted([satellite, satellite + 1]))
        _, stations, starts, ends, _ = (column[rows].tolist() for column in self.passes)
        self[satellite] = Contacts(list(zip(starts, ends, stations, strict=True)), list(accumulate(ends, max)))
        return self[satellite]


class Reach(NamedTuple):
    """A row for each satellite: its gateways, nearest first. Column 2h − 1 is h hops ahead, and 2h is h behind.

    `light_ms` is infinite where there is no route.
    """

    gateways: Ints
    light_ms: Floats
    hops: Ints


class Window:
    """Some consecutive segments. A crosslink counts only if it holds through all of them."""

    def __init__(self, sky: ContactPlan, segments: range, relay_hops: int) -> None:
        parts = [sky.segment(number) for number in segments]
        self.segments, self.relay_hops = segments, relay_hops
        self.start_ms, self.length_ms = sky.start_ms + segments.start * SEGMENT_MS, len(segments) * SEGMENT_MS
        self.failed = parts[0].failed
        self.light_ms: Floats = np.max([part.light_ms for part in parts], axis=0)
        self.crosslinks = reduce(Crosslinks.common_with, [part.crosslinks for part in parts])

        passes = join_passes([part.passes for part in parts])
        passes = passes._replace(start_ms=passes.start_ms + GUARD_MS, end_ms=passes.end_ms - GUARD_MS)
        self.passes = passes.take(passes.end_ms > passes.start_ms)
        self.contacts = _ContactLists(self.passes)
        self._reach: dict[frozenset[int], Reach] = {}
        self._lay_out_coverage()

    def reach(self, avoided: frozenset[int]) -> Reach:
        """Routes along each ring that pass through none of `avoided`."""
        if avoided not in self._reach:
            self._reach = {avoided: self._walk_rings(avoided)}
        return self._reach[avoided]

    def finish_ms(self, satellites: Ints, ready_ms: Floats, duration_ms: Floats) -> Floats:
        """When ground transfers would end if they had the antennas to themselves. Infinite if not in this window."""
        origin = satellites * self._lane_ms
        at = origin + np.minimum(ready_ms - self.start_ms, self.length_ms)
        first = self._ends.searchsorted(at, "right")
        needed = self._covered_before[first] + np.maximum(at - self._starts[first], 0) + duration_ms
        last = self._covered_before[1:].searchsorted(needed)
        finish = self._starts[last] + (needed - self._covered_before[last]) - origin
        return np.where(finish <= self.length_ms, finish + self.start_ms, np.inf)

    def _lay_out_coverage(self) -> None:
        """Lays every satellite's time in contact on one line, a lane each, so that one search serves them all."""
        self._lane_ms = 2.0 * self.length_ms
        satellite, _, start_ms, end_ms, _ = self.passes
        starts, ends = (edge - self.start_ms + satellite * self._lane_ms for edge in (start_ms, end_ms))
        if len(starts):
            firsts = first_of_each_overlap(satellite, start_ms, end_ms)
            starts, ends = starts[firsts], np.maximum.reduceat(ends, firsts)
        self._starts, self._ends = np.append(starts, np.inf), ends
        self._covered_before = np.append(0.0, np.cumsum(ends - starts))

    def _walk_rings(self, avoided: frozenset[int]) -> Reach:
        ahead, light_ahead = self.crosslinks
        everyone = np.arange(len(ahead))
        behind = np.full(len(ahead), -1)
        behind[ahead[ahead >= 0]] = everyone[ahead >= 0]
        usable = np.append(~np.isin(everyone, list(avoided)), False)  # The last entry answers for -1.
        directions = [(ahead, light_ahead), (behind, light_ahead[behind])]

        gateways, light_ms = [everyone], [np.zeros(len(ahead))]
        for column in range(1, 2 * self.relay_hops + 1):
            neighbour, link_ms = directions[(column - 1) % 2]
            here, so_far = gateways[max(column - 2, 0)], light_ms[max(column - 2, 0)]
            onward = usable[neighbour[here]] & (neighbour[here] != everyone) & np.isfinite(so_far)
            gateways.append(np.where(onward, neighbour[here], here))
            light_ms.append(np.where(onward, so_far + link_ms[here], np.inf))
        width = 1 + max(column for column, light in enumerate(light_ms) if np.isfinite(light).any())
        return Reach(
            np.stack(gateways[:width], axis=1), np.stack(light_ms[:width], axis=1), (np.arange(width) + 1) // 2
        )
