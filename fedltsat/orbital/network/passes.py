"""The passes of the next hours in one direction, each with its capacity."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints, Passes, first_of_each_overlap
from fedltsat.orbital.network.capacity import Capacity, VaryingCapacity
from fedltsat.orbital.spacecraft.radio import bits_per_second
from fedltsat.settings.rates import LinkBudget, Rate

Ranges = Callable[[Ints, Ints, Floats], Floats]  # The km between each satellite and station at each time.
_SAMPLES = (np.arange(15) + 0.5) / 15  # Where along a pass its mean rate is sampled.
_PASSES_AT_ONCE = 5000


class Contacts(NamedTuple):
    """One satellite's passes as (start, end, station), and the latest end so far at each, for bisecting."""

    passes: list[tuple[int, int, int]]
    latest_ends: list[int]

    def out_of_view_ms(self, start_ms: int, end_ms: int) -> int:
        """How much of the time between the two it sees no station."""
        unseen_ms = 0
        for at in range(bisect_right(self.latest_ends, start_ms), len(self.passes)):
            rise, fall, _ = self.passes[at]
            if rise >= end_ms or start_ms >= end_ms:
                break
            unseen_ms, start_ms = unseen_ms + max(0, rise - start_ms), max(start_ms, fall)
        return unseen_ms + max(0, end_ms - start_ms)


class ContactLists(dict[int, Contacts]):
    """A satellite's entry is made when it is first looked up, since most of a large fleet never is."""

    def __init__(self, passes: Passes) -> None:
        self.passes = passes

    def __missing__(self, satellite: int) -> Contacts:
        rows = slice(*self.passes.satellite.searchsorted([satellite, satellite + 1]))
        _, stations, starts, ends, _ = (column[rows].tolist() for column in self.passes)
        self[satellite] = Contacts(list(zip(starts, ends, stations, strict=True)), list(accumulate(ends, max)))
        return self[satellite]


class GroundContacts:
    """`of` has each satellite's passes. Both directions share it, unless a link budget leaves some without a rate."""

    def __init__(
        self, direction: str, lists: ContactLists, rates: Sequence[Rate], ranges_km: Ranges, span_ms: tuple[int, int]
    ) -> None:
        self.direction, self._rates, self._ranges_km = direction, rates, ranges_km
        self._start_ms, self._length_ms = span_ms[0], span_ms[1] - span_ms[0]
        self._fixed = {at: Capacity(rate) for at, rate in enumerate(rates) if not isinstance(rate, LinkBudget)}
        self.uniform = len(self._fixed) == len(rates) and len(set(rates)) == 1
        # No pass carries bytes faster than this.
        self.best = Capacity(max(1.0, *(float(bits_per_second(rate, np.zeros(()))) for rate in set(rates))))
        usable = (mean_rates := self._mean_rates(lists.passes)) > 0
        self.of = lists if usable.all() else ContactLists(lists.passes.take(usable))
        self._pass_rates = mean_rates[usable]
        self._varying: dict[tuple[int, int], Capacity] = {}

    def capacity(self, satellite: int, at: int) -> Capacity:
        """That of the pass at this place in the satellite's list."""
        start, end, station = self.of[satellite].passes[at]
        if capacity := self._fixed.get(station) or self._varying.get((satellite, at)):
            return capacity
        rate = float(self._pass_rates[self.of.passes.satellite.searchsorted(satellite) + at])
        self._varying[satellite, at] = VaryingCapacity(rate, start, end, partial(self._rates_at, satellite, station))
        return self._varying[satellite, at]

    def finish_ms(self, satellites: Ints, ready_ms: Floats, light_ms: Floats, size: int) -> Floats:
        """When transfers would end if they had the antennas to themselves. Infinite if not within these passes."""
        starts, ends, shares, covered_before = self._coverage
        origin = satellites * (2.0 * self._length_ms)
        at = origin + np.minimum(ready_ms - self._start_ms, self._length_ms)
        first = ends.searchsorted(at, "right")
        transmit_ms = self.best.transmit_ms(0, size)
        if self.uniform:
            needed = covered_before[first] + np.maximum(at - starts[first], 0) + (light_ms + transmit_ms)
            last = covered_before[1:].searchsorted(needed)
            finish = starts[last] + (needed - covered_before[last]) - origin
        else:
            needed = covered_before[first] + np.maximum(at - starts[first], 0) * shares[first] + transmit_ms
            last = covered_before[1:].searchsorted(needed)
            finish = np.ceil(starts[last] + (needed - covered_before[last]) / shares[last] - origin + light_ms)
        return np.where(finish <= self._length_ms, finish + self._start_ms, np.inf)

    @cached_property
    def _coverage(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Every satellite's time in contact on one line, a lane each, so that one search serves them all.

        An interval counts for the share of the best rate that it has.
        """
        satellite, _, start_ms, end_ms, _ = self.of.passes
        starts, ends = (edge - self._start_ms + satellite * (2.0 * self._length_ms) for edge in (start_ms, end_ms))
        shares = self._pass_rates / self.best.rate
        if len(starts):
            firsts = first_of_each_overlap(satellite, start_ms, end_ms)
            carried = np.add.reduceat(shares * (ends - starts), firsts)
            starts, ends = starts[firsts], np.maximum.reduceat(ends, firsts)
            shares = np.minimum(carried / (ends - starts), np.maximum.reduceat(shares, firsts))
        covered_before = np.append(0.0, np.cumsum(shares * (ends - starts)))
        return np.append(starts, np.inf), ends, np.append(shares, 1.0), covered_before

    def _mean_rates(self, passes: Passes) -> Floats:
        rates = np.array([0.0 if isinstance(rate, LinkBudget) else rate for rate in self._rates])[passes.station]
        for budget in {rate for rate in self._rates if isinstance(rate, LinkBudget)}:
            rows = np.flatnonzero(np.array([rate == budget for rate in self._rates])[passes.station])
            for some in np.array_split(rows, 1 + len(rows) // _PASSES_AT_ONCE):
                satellite, station, start_ms, end_ms, _ = passes.take(some)
                times_ms = start_ms[:, None] + (end_ms - start_ms)[:, None] * _SAMPLES
                count = len(_SAMPLES)
                ranges_km = self._ranges_km(satellite.repeat(count), station.repeat(count), times_ms.ravel())
                rates[some] = bits_per_second(budget, ranges_km).reshape(times_ms.shape).mean(axis=1)
        return rates

    def _rates_at(self, satellite: int, station: int, times_ms: Floats) -> Floats:
        ends = np.full(len(times_ms), satellite), np.full(len(times_ms), station)
        return bits_per_second(self._rates[station], self._ranges_km(*ends, times_ms))
