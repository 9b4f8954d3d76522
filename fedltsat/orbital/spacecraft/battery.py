"""A battery is a bucket: the panel fills it in sunlight, and all that is drawn empties it.

Times are in milliseconds, and energy in watt-milliseconds.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from fedltsat.files.times import HOUR_MS
from fedltsat.orbital.geometry.sunlight import Spans
from fedltsat.settings.sections.spacecraft import Power

# Learning leaves enough in the battery for the eclipses of at least this long after it.
FORESIGHT_MS = 6 * HOUR_MS
# Work that has to pause goes on once it can run for this long.
LEAST_RUN_MS = 60_000


class Reading(NamedTuple):
    time_ms: int
    charge_wh: float
    sunlit: bool


class _Profile(NamedTuple):
    """Stretches of steady net power. `needs` is the charge that keeps the reserve whole from each time on."""

    times: list[int]
    watts: list[float]
    sunlit: list[bool]
    charges: list[float]
    needs: list[float]


class Battery:
    """`eclipses` gives those between two times. The books are closed up to `time_ms`, and `loads` lie after it."""

    def __init__(self, power: Power, eclipses: Callable[[int, int], Spans], start_ms: int) -> None:
        self._power, self._eclipses = power, eclipses
        self.capacity = (power.battery_wh or 0) * HOUR_MS
        self.reserve = power.reserve * self.capacity
        self.time_ms, self.charge = start_ms, self.capacity
        self.loads: list[tuple[int, int, float]] = []
        self.last_reading: tuple[float, bool] | None = None  # The net power and the sunlight that it had.
        self._kept: _Profile | None = None

    def book(self, start_ms: int, end_ms: int, watts: float) -> None:
        self.loads.append((start_ms, end_ms, watts))
        self._kept = None

    def cancel(self, start_ms: int, end_ms: int, watts: float) -> None:
        self.loads.remove((start_ms, end_ms, watts))
        self._kept = None

    def cancel_after(self, time_ms: int) -> None:
        if any(end > time_ms for _, end, _ in self.loads):
            self.loads = [(start, min(end, time_ms), watts) for start, end, watts in self.loads if start < time_ms]
            self._kept = None

    def least_run_ms(self, watts: float) -> int:
        return int(min(LEAST_RUN_MS, max(1000, (self.capacity - self.reserve) / watts / 2)))

    def gap(self, time_ms: int, length_ms: int, watts: float, limit_ms: int) -> tuple[int, int] | None:
        """The first interval from `time_ms` on, and begun before `limit_ms`, that affords this draw for this long."""
        while time_ms < limit_ms:
            profile = self._profile(time_ms)
            last_ms = min(limit_ms, profile.times[-1] - FORESIGHT_MS)
            for at in range(bisect_right(profile.times, time_ms) - 1, bisect_right(profile.times, last_ms - 1)):
                earliest = max(time_ms, profile.times[at])
                for start in (earliest, self._charged_for(profile, at, length_ms * (watts - profile.watts[at]))):
                    if earliest <= start < min(profile.times[at + 1], last_ms):
                        end = self._lasts_until(profile, at, start, watts)
                        if end - start >= length_ms:
                            return start, end
            time_ms = last_ms
        return None

    def work(self, time_ms: int, length_ms: int, watts: float, limit_ms: int) -> int | None:
        """Book work that may pause, and return when it ends. None, with nothing booked, if not by `limit_ms`."""
        booked = len(self.loads)
        while length_ms:
            if not (found := self.gap(time_ms, min(length_ms, self.least_run_ms(watts)), watts, limit_ms)):
                self.loads, self._kept = self.loads[:booked], None
                return None
            time_ms = min(found[1], found[0] + length_ms)
            length_ms -= time_ms - found[0]
            self.book(found[0], time_ms, watts)
        return time_ms

    def charge_wh(self, time_ms: int) -> float:
        profile = self._profile(time_ms)
        return self._charge_at(profile, bisect_right(profile.times, time_ms) - 1, time_ms) / HOUR_MS

    def surplus_watts(self, time_ms: int) -> float:
        """What the panel gains over the base load, on average over the next hours."""
        profile = self._profile(time_ms)
        lit_ms = sum(b - a for (a, b), lit in zip(pairwise(profile.times), profile.sunlit, strict=True) if lit)
        return self._power.panel_watts * lit_ms / (profile.times[-1] - profile.times[0]) - self._power.base_watts

    def dips_unaided(self, time_ms: int) -> bool:
        """Whether it falls below its reserve in the next hours with no more drawn than is booked."""
        return min(self._profile(time_ms).charges) < self.reserve

    def affords_by(self, time_ms: int, energy: float) -> float:
        """Roughly when this much more can have been spent. Infinite if never."""
        profile = self._profile(time_ms)
        at = bisect_right(profile.times, time_ms) - 1
        need = max(self.reserve, profile.needs[at + 1] - profile.watts[at] * (profile.times[at + 1] - time_ms))
        lacking = energy - max(0.0, self._charge_at(profile, at, time_ms) - need)
        if lacking <= 0:
            return time_ms
        surplus = self.surplus_watts(time_ms)
        return time_ms + lacking / surplus if surplus > 0 else math.inf

    def settle(self, time_ms: int) -> list[Reading]:
        """Close the books up to a time, with a reading wherever the net power changed."""
        profile, readings = self._profile(time_ms), []
        for at in range(bisect_right(profile.times, time_ms - 1)):
            start, end, watts = profile.times[at], min(profile.times[at + 1], time_ms), profile.watts[at]
            # A battery that is full, or empty, stays so.
            room = (self.capacity if watts > 0 else 0) - profile.charges[at]
            stops = min(end, start + math.ceil(room / watts)) if watts else end
            for first, last, net in ((start, stops, watts), (stops, end, 0.0)):
                if first < last and self.last_reading != (state := (round(net, 9), profile.sunlit[at])):
                    self.last_reading = state
                    readings.append(Reading(first, self._charge_at(profile, at, first) / HOUR_MS, state[1]))
        self.time_ms, self.charge, self._kept = time_ms, self.charge_wh(time_ms) * HOUR_MS, None
        self.loads = [load for load in self.loads if load[1] > time_ms]
        return readings

    def reading(self) -> Reading:
        return Reading(self.time_ms, self.charge / HOUR_MS, self._profile(self.time_ms).sunlit[0])

    def _charge_at(self, profile: _Profile, at: int, time_ms: int) -> float:
        return min(self.capacity, max(0.0, profile.charges[at] + profile.watts[at] * (time_ms - profile.times[at])))

    def _charged_for(self, profile: _Profile, at: int, energy: float) -> int:
        """When, in a stretch of charging, there is this much above the reserve."""
        lacking, watts = self.reserve + max(energy, 0) - profile.charges[at], profile.watts[at]
        return profile.times[at] + math.ceil(min(lacking / watts, 2.0**60)) + 1 if watts > 0 else -1

    def _lasts_until(self, profile: _Profile, first: int, time_ms: int, watts: float) -> int:
        """How long a further draw can go on before it would take the battery below its reserve, then or later."""
        charge = self._charge_at(profile, first, time_ms)
        for at in range(first, bisect_right(profile.times, profile.times[-1] - FORESIGHT_MS // 2)):
            net, length = profile.watts[at], profile.times[at + 1] - time_ms
            most_ms = (charge + net * length - profile.needs[at + 1]) / watts if charge >= self.reserve else 0
            if net < watts:
                most_ms = min(most_ms, (charge - self.reserve) / (watts - net))
            if most_ms < length:
                return time_ms + max(0, int(most_ms))
            time_ms, charge = time_ms + length, min(self.capacity, charge + (net - watts) * length)
        return time_ms

    def _profile(self, time_ms: int) -> _Profile:
        last_ms = max([time_ms, *(end for _, end, _ in self.loads)])
        horizon_ms = (last_ms // FORESIGHT_MS + 2) * FORESIGHT_MS
        if self._kept is None or self._kept.times[-1] != horizon_ms:
            self._kept = self._lay_out(horizon_ms)
        return self._kept

    def _lay_out(self, horizon_ms: int) -> _Profile:
        # At each time, the change in the draw and in the number of shadows.
        changes = [(horizon_ms, 0.0, 0)]
        for start, end, watts in self.loads:
            changes += [(start, watts, 0), (end, -watts, 0)]
        for start, end in self._eclipses(self.time_ms, horizon_ms):
            changes += [(start, 0.0, 1), (min(end, horizon_ms), 0.0, -1)]
        profile = _Profile([self.time_ms], [], [], [self.charge], [])
        drawn, shadows = 0.0, 0
        for time_ms, watts, shadow in sorted(changes):
            if time_ms > profile.times[-1]:
                profile.watts.append((0.0 if shadows else self._power.panel_watts) - self._power.base_watts - drawn)
                profile.sunlit.append(not shadows)
                profile.charges.append(self._charge_at(profile, -1, time_ms))
                profile.times.append(time_ms)
            drawn, shadows = round(drawn + watts, 9), shadows + shadow
        needs = [self.reserve]
        for (end, start), watts in zip(pairwise(reversed(profile.times)), reversed(profile.watts), strict=True):
            needs.append(min(self.capacity, max(self.reserve, needs[-1] - watts * (end - start))))
        profile.needs.extend(reversed(needs))
        return profile
