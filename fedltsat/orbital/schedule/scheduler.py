"""The mission clock: picks each round's cohort and books its transfers, looking as far ahead as it must."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from fedltsat.errors import RunError
from fedltsat.files.times import DAY_MS, iso
from fedltsat.orbital.bodies import Ints, Mask
from fedltsat.orbital.network.contact_plan import SEGMENT_MS, ContactPlan
from fedltsat.orbital.network.timetable import RoundTrip, Timetable, transmit_ms
from fedltsat.orbital.network.window import Window
from fedltsat.orbital.schedule.policies import POLICIES, Choice, Forecast, after_round
from fedltsat.settings.sections.mission import Radio, Schedule

# How many segments ahead to look. Each is tried when the one before it was not enough.
LOOKAHEADS = (2, 4, 8, 32, 128)


class Scheduler:
    """Plans rounds whose messages have these sizes in bytes."""

    def __init__(self, sky: ContactPlan, schedule: Schedule, radio: Radio, sizes: tuple[int, int], seed: int) -> None:
        self.sky, self.schedule, self.radio, self.seed = sky, schedule, radio, seed
        self.model_size, self.update_size = sizes
        self.train_ms = round(schedule.train_seconds * 1000)
        self.now_ms = sky.start_ms
        self.need = np.ones(len(sky.satellites))
        self.stranded = np.zeros(len(sky.satellites), bool)  # No contact as far ahead as anyone looks.
        self._windows: dict[range, Window] = {}

    def state(self) -> dict[str, Any]:
        return {"now_ms": self.now_ms, "need": self.need, "stranded": self.stranded}

    def failed(self) -> Mask:
        """The satellites for which SGP4 fails now."""
        return next(self._look_ahead()).failed

    def choose(self, round_number: int, eligible: Mask, avoided: frozenset[int]) -> list[int]:
        """The cohort, in the order in which its members can be served."""
        size = min(self.schedule.cohort, int(eligible.sum()))
        while size <= len(candidates := np.flatnonzero(eligible & ~self.stranded)) and size:
            for window in self._look_ahead():
                forecast = cache(lambda time_ms, window=window: self._forecast(window, candidates, avoided, time_ms))
                choice = Choice(
                    size,
                    self.now_ms,
                    self.need[candidates],
                    forecast,
                    lambda: np.random.default_rng([self.seed, round_number]),
                )
                chosen = POLICIES[self.schedule.policy](choice)
                reached_ms, delivered_ms = forecast(self.now_ms)
                if np.isfinite(delivered_ms[chosen]).all():
                    members: list[int] = candidates[chosen[np.lexsort((chosen, reached_ms[chosen]))]].tolist()
                    return members
            self.stranded[candidates[np.isinf(delivered_ms)]] = True
        raise self._out_of_contacts(round_number)

    def book(self, round_number: int, payloads: Mapping[int, bytes], avoided: frozenset[int]) -> dict[int, RoundTrip]:
        """A flight for each payload."""
        for window in self._look_ahead():
            timetable = Timetable(window, window.reach(avoided), self.sky.stations, self.radio)
            flights = timetable.book(self.now_ms, payloads, self.update_size, self.train_ms)
            if len(flights) == len(payloads):
                return flights
        raise self._out_of_contacts(round_number)

    def advance(self, end_ms: int, served: Sequence[int]) -> None:
        self.now_ms = end_ms
        self.need = after_round(self.need, np.array(served, np.int64))

    def _look_ahead(self) -> Iterator[Window]:
        first = (self.now_ms - self.sky.start_ms) // SEGMENT_MS
        for count in LOOKAHEADS:
            segments = range(first, first + count)
            if segments not in self._windows:
                self._windows = {kept: window for kept, window in self._windows.items() if kept.start == first}
                self._windows[segments] = Window(self.sky, segments, self.schedule.relay_hops)
            yield self._windows[segments]

    def _forecast(self, window: Window, candidates: Ints, avoided: frozenset[int], now_ms: float) -> Forecast:
        gateways, light_ms, hops = window.reach(avoided)
        everyone = gateways[:, 0]
        if len(candidates) < len(everyone):
            gateways, light_ms = gateways[candidates], light_ms[candidates]
        radio = self.radio
        at_gateway = window.finish_ms(
            everyone, np.array(float(now_ms)), window.light_ms + transmit_ms(self.model_size, radio.downlink_rate)
        )
        reached = (at_gateway[gateways] + light_ms + hops * transmit_ms(self.model_size, radio.relay_rate)).min(axis=1)
        ready = reached[:, None] + light_ms + (self.train_ms + hops * transmit_ms(self.update_size, radio.relay_rate))
        up_ms = window.light_ms + transmit_ms(self.update_size, radio.uplink_rate)
        return Forecast(reached, window.finish_ms(gateways, ready, up_ms[gateways]).min(axis=1))

    def _out_of_contacts(self, round_number: int) -> RunError:
        if self.sky.end_ms is not None:
            cause = f"the contact plan ends at {iso(self.sky.end_ms)}. Give a longer plan, or fewer rounds"
        else:
            days = LOOKAHEADS[-1] * SEGMENT_MS // DAY_MS
            cause = f"no cohort can be served within {days} days. Try a faster radio, more stations or a smaller cohort"
        return RunError(f"Round {round_number} cannot be flown: {cause}.", status="out-of-contacts")
