"""Asynchronous learning: a satellite hands over its update, takes the model of the moment, and waits for no one."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fedltsat.orbital.bodies import Ints, Mask
from fedltsat.orbital.schedule.controller import Controller
from fedltsat.orbital.schedule.events import Event, Kind
from fedltsat.orbital.schedule.exchange import CHARGING, SENDING_TO_SPACE, WAITING, Round

# A model is taken at most this long before its transfer begins, so that it is fresh when it leaves.
LEAD_MS = 2000
# Updates come in bursts. The ground lingers for this share of the training time, so that a reply holds the burst.
LINGER = 0.02
# A round also ends after this many times its updates in misses, so that a run in which nothing arrives ends too.
MISSES_PER_UPDATE = 100


class AsynchronousController(Controller):
    """A satellite is idle, then picked, then in an exchange. A round is `schedule.cohort` updates."""

    updates = misses = picks = dispatches = 0
    picking = True  # Whether a PICK is in the queue.

    @cached_property
    def picked(self) -> dict[int, list[int]]:
        """For each that awaits its model: since when, and how much of that went on queues and on its battery."""
        return {}

    @cached_property
    def fresh_after(self) -> Ints:
        """The number of updates after which each satellite may be sent a model again."""
        return np.zeros(len(self.plan.satellites), np.int64)

    def last_round(self) -> Round | None:
        self.now_ms = self.until_ms
        return self.end_round(cut_short=True) if self.absorbed else None

    def state_dict(self) -> dict[str, Any]:
        names = ("updates", "misses", "picks", "dispatches", "picking", "fresh_after")
        picked = np.array([[satellite, *times] for satellite, times in self.picked.items()], np.int64)
        return super().state_dict() | {name: getattr(self, name) for name in names} | {"picked": picked}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        super().load_state_dict({name: value for name, value in state.items() if name != "picked"})
        self.picked.update((satellite, times) for satellite, *times in state["picked"].tolist())

    def _answer(self, event: Event) -> Round | None:
        self.courier.outlook.move_to(self.now_ms)
        if event.kind == Kind.PICK:
            self._pick()
        elif event.kind == Kind.REACHABLE:
            self._send_models([event.satellite])
        elif event.kind == Kind.TRAINED:
            exchange = self.exchanges[event.satellite]
            if exchange.size is None and not exchange.miss:
                self._train()
            self.courier.send_update(exchange, self._conditions())
            self.events.push(exchange.arrived_ms, Kind.DUE, event.satellite)
        else:
            return self._hear(event.satellite)
        return None

    def _pauses(self) -> bool:
        """A deployed satellite can undo only one exchange, so a batch is journalled before it goes out."""
        _, kind, satellite = self.events.peek()
        return kind == Kind.TRAINED and self.exchanges[satellite].size is None and not self.exchanges[satellite].miss

    def _pick(self) -> None:
        self.picking, self.picks = False, self.picks + 1
        self._look_around()
        idle, at_work = ~self.detector.gone, len(self.picked) + len(self.exchanges)
        idle[[*self.picked, *self.exchanges]] = False
        places = (self.schedule.concurrency or len(idle)) - at_work
        chosen = self._choose(
            idle & self.detector.eligible(self.round_number) & (self.fresh_after <= self.updates), places
        )
        if not (chosen or at_work):  # No rule may hold satellites back while no one is at work.
            chosen = self._choose(idle, places)
            if not chosen and (idle & ~self.selector.stranded).any():
                raise self.selector.refuse("returned no satellite while none was at work")
            if not chosen:
                raise self._out_of_contacts()

        power, train_ms, ready = self.courier.power, self.courier.workload.train_ms, []
        for satellite in chosen:
            charged_ms = power.ready_ms(satellite, self.now_ms, int(train_ms[satellite])) if power else self.now_ms
            self.picked[satellite] = [self.now_ms, 0, charged_ms - self.now_ms]
            if charged_ms > self.now_ms:
                self.events.push(charged_ms, Kind.REACHABLE, satellite)
            else:
                ready.append(satellite)
        self._send_models(ready)

    def _choose(self, eligible: Mask, places: int) -> list[int]:
        candidates = np.flatnonzero(eligible & ~self.selector.stranded)
        if not places:
            return []
        if self.selector.is_built_in and places >= len(candidates):
            return list(candidates.tolist())
        return self._ask_policy(self.picks, places, eligible)

    def _send_models(self, satellites: list[int]) -> None:
        """Send a model to those whose transfer can begin now, and come back to each of the others when it can."""
        now_ms, courier, conditions = self.now_ms, self.courier, self._conditions()
        satellites += [event.satellite for event in self.events.pop_all(Kind.REACHABLE, now_ms + LEAD_MS)]
        satellites.sort(key=lambda satellite: self.picked[satellite][0])
        mark = len(courier.bookings.journal)
        legs = courier.route_models(now_ms, courier.trial_models(satellites), conditions.avoided)
        courier.bookings.roll_back(mark)

        going = []
        for satellite in satellites:
            leg = legs.get(satellite)
            if leg and (delay_ms := leg.hops[0].start_ms - now_ms) > LEAD_MS:
                self.picked[satellite][1] += max(0, delay_ms - leg.waiting_ms)
                self.events.push(now_ms + delay_ms, Kind.REACHABLE, satellite)
            else:
                going.append(satellite)
        if not going:
            return
        self.dispatches += 1
        payloads = self.ground.dispatch(self.dispatches, self.round_number, going)
        for exchange in courier.send_models(self.dispatches, now_ms, payloads, conditions):
            satellite = exchange.satellite
            picked_ms, queued_ms, charging_ms = self.picked.pop(satellite)
            for activity, length_ms in ((SENDING_TO_SPACE, queued_ms), (CHARGING, charging_ms)):
                exchange.spend(activity, length_ms)
            exchange.spend(WAITING, max(0, now_ms - picked_ms - queued_ms - charging_ms))
            self.exchanges[satellite], self.fresh_after[satellite] = (
                exchange,
                self.updates + self.schedule.fresh_updates,
            )
            self.events.push(exchange.trained_ms, Kind.TRAINED, satellite)

    def _hear(self, satellite: int) -> Round | None:
        exchange = self.exchanges[satellite]
        self._settle([exchange])
        self.spent_ms = [so_far + more for so_far, more in zip(self.spent_ms, exchange.spent_ms, strict=True)]
        if exchange.miss:
            self.misses, self.fresh_after[satellite] = self.misses + 1, 0
        else:
            self.updates += 1
        if not self.picking:
            self.picking = True
            self.events.push(self.now_ms + int(LINGER * self.courier.workload.train_ms[satellite]), Kind.PICK)
        if len(self.absorbed) < self.cohort and self.misses < MISSES_PER_UPDATE * self.cohort:
            return None
        self.misses = 0
        return self.end_round(cut_short=False)
