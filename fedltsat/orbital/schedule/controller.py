"""What the synchronous and the asynchronous controller share: the clock, the books of a round, and who is left."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from fedltsat.errors import RunError, listing, log
from fedltsat.files.attributes import restore
from fedltsat.files.times import DAY_MS, HOUR_MS, iso
from fedltsat.orbital.bodies import Mask
from fedltsat.orbital.network.capacity import NEVER
from fedltsat.orbital.network.contact_plan import SEGMENT_MS, ContactPlan
from fedltsat.orbital.network.faults import NO_REPLY, Conditions, FaultModel, Miss
from fedltsat.orbital.network.hops import Hop
from fedltsat.orbital.network.outages import Outages
from fedltsat.orbital.network.window import LOOKAHEADS
from fedltsat.orbital.schedule.courier import Courier
from fedltsat.orbital.schedule.events import Event, EventQueue, Kind
from fedltsat.orbital.schedule.exchange import ACTIVITIES, Exchange, Ground, Round, Workload
from fedltsat.orbital.schedule.failures import DECAYED, RETIRED, RETURNED, STRANDED, FailureDetector
from fedltsat.orbital.schedule.selection import Pick, Selector
from fedltsat.settings import Settings

_NEWS = {
    RETIRED: "has been silent for too long, and is retired until it answers",
    RETURNED: "has answered again, and is taken back",
    DECAYED: "can no longer be propagated by SGP4, and is left out from here on",
    STRANDED: "has no more contacts, or no power for them, so the run carries on without it",
}


class Controller(ABC):
    """Runs a mission's events, and has `ground` answer them. Between two steps its state can be saved."""

    def __init__(
        self, plan: ContactPlan, settings: Settings, workload: Workload, outages: Outages, ground: Ground
    ) -> None:
        self.plan, self.schedule, self.ground = plan, settings.schedule, ground
        self.sum_in_orbit = settings.uplink.sum_in_orbit
        self.courier = Courier(plan, settings, workload, FaultModel(settings.run.seed, settings.radio.loss, outages))
        self.selector = Selector(self.courier, settings)
        count, hours = len(plan.satellites), settings.run.hours
        self.cohort = self.schedule.cohort_of(count) if self.schedule.mode == "sync" else self.schedule.cohort
        self.detector = FailureDetector(count, settings.faults.retire_after or 1, math.ceil(count / self.cohort))
        self.until_ms = NEVER if hours is None else plan.start_ms + round(hours * HOUR_MS)

        self.now_ms, self.round_number = plan.start_ms, 1
        self.events = EventQueue([Event(plan.start_ms, Kind.PICK)])
        self.exchanges: dict[int, Exchange] = {}  # Those that are outstanding.
        self.absorbed: list[Exchange] = []
        self.faults: list[tuple[int, str]] = []
        self.spent_ms = [0] * len(ACTIVITIES)

    @property
    def out_of_time(self) -> bool:
        return self.events.peek().time_ms > self.until_ms

    def step(self) -> Round | None:
        """Go on until a round ends, time is up, or the state should be saved before satellites are sent more."""
        while not self.out_of_time:
            event = self.events.pop()
            self.now_ms = event.time_ms
            if (ended := self._answer(event)) or self._pauses():
                return ended
        return None

    @abstractmethod
    def last_round(self) -> Round | None:
        """What is left to report when time is up. The state cannot be saved after this."""

    @abstractmethod
    def _answer(self, event: Event) -> Round | None: ...

    def _pauses(self) -> bool:
        return False

    def _deadline_ms(self) -> int:
        return NEVER

    def _conditions(self) -> Conditions:
        return Conditions(self.detector.avoided(), self.ground.offline(), self._deadline_ms())

    def _ask_policy(self, number: int, wanted: int, eligible: Mask, deadline_ms: int = NEVER) -> list[int]:
        pick = Pick(self.now_ms, self.round_number, number, self.detector.avoided(), deadline_ms)
        return self.selector.choose(pick, wanted, eligible)

    def state_dict(self) -> dict[str, Any]:
        courier = self.courier
        return {name: getattr(self, name) for name in ("now_ms", "round_number", "faults", "spent_ms", "detector")} | {
            "events": np.array(self.events.rows(), np.int64),
            "exchanges": [astuple(exchange) for exchange in self.exchanges.values()],
            "absorbed": [astuple(exchange) for exchange in self.absorbed],
            "flown": [hop for _, hop in sorted(courier.flown)],
            "selector": self.selector.state_dict(),
            "bookings": courier.bookings.state_dict(),
            "power": courier.power and courier.power.state_dict(),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        plain, courier = dict(state), self.courier
        self.events = EventQueue(plain.pop("events").tolist())
        self.exchanges = {row[0]: _exchange(row) for row in plain.pop("exchanges")}
        self.absorbed = [_exchange(row) for row in plain.pop("absorbed")]
        courier.flown = [(hop.end_ms, hop) for hop in map(Hop._make, plain.pop("flown"))]
        self.selector.load_state_dict(plain.pop("selector"))
        courier.bookings.load_state_dict(plain.pop("bookings"))
        if (power := plain.pop("power")) and courier.power:
            courier.power.load_state_dict(power)
        restore(self, plain)

    def _look_around(self) -> None:
        self.courier.outlook.move_to(self.now_ms)
        self._report(self.detector.lose_orbits(next(iter(self.courier.outlook)).failed))

    def _train(self) -> None:
        """Make, in one batch, every update that is not yet made."""
        pending = [e for e in self.exchanges.values() if e.size is None and not e.miss]
        sizes, silent = self.ground.train([exchange.satellite for exchange in pending])
        for exchange in pending:
            satellite = exchange.satellite
            exchange.size = sizes.get(satellite)
            if exchange.size is None:
                exchange.miss = Miss.of_dead(satellite, satellite) if satellite in silent else Miss(NO_REPLY)

    def _settle(self, exchanges: Iterable[Exchange], sums: Sequence[list[int]] = ()) -> None:
        """End some exchanges: hand the ground what arrived, and draw the lessons from what did not."""
        ended = {exchange.satellite: self.exchanges.pop(exchange.satellite) for exchange in list(exchanges)}
        misses = {satellite: exchange.miss for satellite, exchange in ended.items() if exchange.miss}
        arrived = [satellite for satellite in ended if satellite not in misses]
        staleness, refused = self.ground.absorb(self.round_number, arrived, sums, misses)
        misses |= refused
        for satellite, changes in staleness.items():
            ended[satellite].staleness = changes
            self.absorbed.append(ended[satellite])
        for satellite, miss in sorted(misses.items()):
            ended[satellite].miss = miss
            if ended[satellite].stranded:
                self.selector.stranded[satellite] = True
            else:
                self.faults.append((satellite, miss.cause))

        heard, at_fault = list(staleness), [satellite for satellite, miss in misses.items() if not miss.blameless]
        dead = [miss.dead for miss in misses.values() if miss.dead is not None]
        self._report(self.detector.update(self.round_number, heard, at_fault, dead))
        # A satellite that is down has had its turn. One whose message was merely lost has not.
        down = [satellite for satellite in at_fault if self.detector.suspect[satellite]]
        self.selector.served(self.now_ms, heard, down, self.detector.gone)

    def end_round(self, *, cut_short: bool) -> Round:
        """With `cut_short`, all that is still booked is called off."""
        courier, now_ms, power = self.courier, self.now_ms, self.courier.power
        self._report(self.detector.strand(self.round_number, self.selector.stranded))
        courier.bookings.forget(now_ms, future_too=cut_short)
        for battery in power.batteries if power and cut_short else ():
            battery.cancel_after(now_ms)
        hops, readings = courier.hops_until(now_ms), power.settle(now_ms) if power else []
        ended = Round(self.round_number, now_ms, self.absorbed, hops, self.faults, self.spent_ms, readings)
        self.round_number, self.absorbed, self.faults, self.spent_ms = ended.number + 1, [], [], [0] * len(ACTIVITIES)
        return ended

    def _report(self, events: list[tuple[int, str]]) -> None:
        self.faults += events
        if stranded := [self.plan.satellites[satellite] for satellite, event in events if event == STRANDED]:
            log.warning(f"Round {self.round_number}: satellite {listing(stranded, 20)} {_NEWS[STRANDED]}.")
        for satellite, event in events:
            if event != STRANDED:
                log.warning(f"Round {self.round_number}: satellite {self.plan.satellites[satellite]} {_NEWS[event]}.")
            if event in (RETIRED, DECAYED):
                self.ground.retire(satellite)

    def _out_of_contacts(self) -> RunError:
        days = LOOKAHEADS[-1] * SEGMENT_MS // DAY_MS
        if self.plan.end_ms is not None:
            cause = f"the contact plan ends at {iso(self.plan.end_ms)}. Give a longer plan, or fewer rounds"
        elif self.courier.power:
            cause = f"no satellite can be served within {days} days. Try more power, a faster radio or more stations"
        else:
            cause = f"no satellite can be served within {days} days. Try a faster radio or more stations"
        return RunError(f"Round {self.round_number} cannot be flown: {cause}.", status="out-of-contacts")


def _exchange(row: Sequence[Any]) -> Exchange:
    exchange = Exchange(*row)
    exchange.miss = Miss(*exchange.miss) if exchange.miss else None
    return exchange
