"""A message's way, from top to bottom: booked by the router, judged by the fault model, and written down."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from fedltsat.orbital.network.bookings import Bookings
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.orbital.network.faults import LOST, NO_CONTACT, NO_POWER, Conditions, FaultModel, Miss
from fedltsat.orbital.network.hops import SEVERAL, TO_GROUND, TO_SPACE, Cargo, Hop, in_table_order
from fedltsat.orbital.network.router import Leg, Router
from fedltsat.orbital.network.window import Outlook
from fedltsat.orbital.schedule.exchange import (
    SENDING_TO_GROUND,
    SENDING_TO_SPACE,
    TRAINING,
    Exchange,
    Payload,
    Workload,
)
from fedltsat.orbital.spacecraft.power import FleetPower
from fedltsat.rng import Purpose
from fedltsat.settings import Settings


class Courier:
    """The ground cannot know of a fault before an update is due, so the way back is booked for every exchange."""

    def __init__(self, plan: ContactPlan, settings: Settings, workload: Workload, faults: FaultModel) -> None:
        self.faults = faults
        self.expect(workload)
        self.power = FleetPower(plan.satellites, settings, plan.start_ms) if settings.power.battery_wh else None
        self.outlook = Outlook(plan, settings)
        self.bookings = Bookings(plan.stations, round(1000 * settings.ground.setup_seconds), self.power)
        self.router = Router(self.outlook, self.bookings, workload.thrifty)
        self.flown: list[tuple[int, Hop]] = []  # A heap, by the time at which each hop ends.

    def expect(self, workload: Workload) -> None:
        """The sizes and the training times of the exchanges that begin from now on."""
        self.workload = workload
        self._train_ms: list[int] = workload.train_ms.tolist()

    def route_models(self, now_ms: int, payloads: Mapping[int, Payload], avoided: frozenset[int]) -> dict[int, Leg]:
        """Book each model in turn. A satellite that cannot be reached is left out."""
        copies = Counter(payloads.values())
        holders: defaultdict[Payload, dict[int, Leg]] = defaultdict(dict)
        legs = {}
        for member, payload in payloads.items():
            cargo = Cargo(member if copies[payload] == 1 else SEVERAL, TO_SPACE, payload.size)
            if leg := self.router.to_space(member, now_ms, cargo, holders[payload], avoided):
                legs[member] = leg
        return legs

    def trial_models(self, satellites: Iterable[int]) -> dict[int, Payload]:
        """Stand-ins for models that are not yet made."""
        size, broadcast = self.workload.model_bytes, self.workload.broadcast
        return {satellite: Payload(size, None if broadcast else satellite) for satellite in satellites}

    def rehearse(self, now_ms: int, members: list[int], avoided: frozenset[int], *, summed: bool) -> dict[int, int]:
        """When each update of a round would arrive, queues counted, with nothing left booked.

        Updates that are `summed` do not queue for each other. No training is booked, so none waits for a battery.
        """
        mark, arrivals = len(self.bookings.journal), {}
        legs = self.route_models(now_ms, self.trial_models(members), avoided)
        trained_ms = {member: leg.hops[-1].end_ms + self._train_ms[member] for member, leg in legs.items()}
        for member in sorted(trained_ms, key=trained_ms.__getitem__):
            cargo, before = Cargo(member, TO_GROUND, self.workload.update_bytes), len(self.bookings.journal)
            if leg := self.router.to_ground(member, trained_ms[member], cargo, avoided):
                arrivals[member] = leg.hops[-1].end_ms
            if summed:
                self.bookings.roll_back(before)
        self.bookings.roll_back(mark)
        return arrivals

    def send_models(
        self, number: int, now_ms: int, payloads: Mapping[int, Payload], conditions: Conditions
    ) -> list[Exchange]:
        """Begin an exchange with each satellite, and book its training."""
        legs = self.route_models(now_ms, payloads, conditions.avoided)
        lost = self.faults.lost(Purpose.DOWNLINK_LOSS, number, list(legs))
        exchanges, flown = [], set[Hop]()
        for member in payloads:
            exchanges.append(exchange := Exchange(member, number, now_ms, now_ms, now_ms, now_ms))
            if member not in legs:
                exchange.miss = Miss(NO_CONTACT, blameless=True)
                continue
            hops, waiting_ms, charging_ms = legs[member]
            cut = _lost_on_the_way(hops, legs, lost) if lost else None
            sent, exchange.miss = self.faults.fly(member, hops[:cut], {}, conditions)
            flown.update(sent)
            if not exchange.miss and (cut is not None or member in lost):
                exchange.miss = Miss(LOST, blameless=cut is not None)
            exchange.received_ms = hops[-1].end_ms
            exchange.spend(SENDING_TO_SPACE, exchange.received_ms - now_ms, waiting_ms, charging_ms)
        self.record((hop for leg in legs.values() for hop in leg.hops), flown)
        for exchange in exchanges:
            if exchange.satellite in legs:
                self._book_training(exchange)
        return exchanges

    def send_update(self, exchange: Exchange, conditions: Conditions) -> None:
        member, ready_ms = exchange.satellite, exchange.trained_ms
        exchange.arrived_ms = ready_ms
        if exchange.stranded:
            return
        cargo = Cargo(member, TO_GROUND, exchange.size or self.workload.update_bytes)
        if not (leg := self.router.to_ground(member, ready_ms, cargo, conditions.avoided)):
            exchange.miss = Miss(NO_CONTACT, blameless=True)
            return
        exchange.arrived_ms = leg.hops[-1].end_ms
        exchange.spend(SENDING_TO_GROUND, exchange.arrived_ms - ready_ms, leg.waiting_ms, leg.charging_ms)
        flown: Iterable[Hop] = ()
        if not exchange.miss:
            flown, exchange.miss = self.faults.fly(member, leg.hops, {member: exchange.received_ms}, conditions)
        if not exchange.miss and self.faults.lost(Purpose.UPLINK_LOSS, exchange.number, [member]):
            exchange.miss = Miss(LOST)
        self.record(leg.hops, flown)

    def record(self, booked: Iterable[Hop], flown: Iterable[Hop]) -> None:
        """Write down what was transmitted of some booked hops."""
        if self.bookings.batteries:
            self.bookings.refund(set(booked), set(flown))
        for hop in flown:
            heapq.heappush(self.flown, (hop.end_ms, hop))

    def hops_until(self, time_ms: int) -> list[Hop]:
        """Hand over the hops that have ended."""
        hops = []
        while self.flown and self.flown[0][0] <= time_ms:
            hops.append(heapq.heappop(self.flown)[1])
        return in_table_order(hops)

    def _book_training(self, exchange: Exchange) -> None:
        start_ms, length_ms = exchange.received_ms, self._train_ms[exchange.satellite]
        end_ms: int | None = start_ms + length_ms
        if self.power and length_ms and not exchange.miss:
            end_ms = self.power.train(exchange.satellite, start_ms, length_ms)
        if end_ms is None:
            exchange.trained_ms, exchange.miss = start_ms, Miss(NO_POWER, blameless=True)
        else:
            exchange.trained_ms = end_ms
            exchange.spend(TRAINING, end_ms - start_ms, charging_ms=end_ms - start_ms - length_ms)


def _lost_on_the_way(hops: list[Hop], legs: Mapping[int, Leg], lost: set[int]) -> int | None:
    """The first hop whose sender has itself lost the broadcast, and so has nothing to pass on."""
    if hops[-1].owner != SEVERAL:
        return None
    return next((at for at, hop in enumerate(hops) if hop.sender in lost and hops[:at] == legs[hop.sender].hops), None)
