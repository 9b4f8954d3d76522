"""What becomes of a round's planned flights, given loss, outages and the deadline."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from fedltsat.orbital.network.outages import Outages
from fedltsat.orbital.network.timetable import Hop, RoundTrip
from fedltsat.rng import Purpose, draw

LOST, LATE, DOWN, RELAY_DOWN = "lost", "late", "satellite down", "relay down"


@dataclass
class Delivery:
    reached: list[int] = field(default_factory=list)  # Members that got the model.
    missed: dict[int, str] = field(default_factory=dict)  # Members whose update does not arrive, and why.
    # Hops are acknowledged, so the last live sender on a route learns, and reports, who did not answer it.
    dead: set[int] = field(default_factory=set)
    hops: set[Hop] = field(default_factory=set)  # Those that took place.


@dataclass(frozen=True)
class FaultModel:
    seed: int
    loss: float
    outages: Outages

    def fate(
        self, round_number: int, flights: Mapping[int, RoundTrip], deadline_ms: int, silent: Collection[int] = ()
    ) -> Delivery:
        """`silent` are satellites whose Flower node does not answer, which makes them as good as down."""
        fate = Delivery()
        lost_down, lost_up = (
            self._lost(kind, round_number, list(flights)) for kind in (Purpose.DOWNLINK_LOSS, Purpose.UPLINK_LOSS)
        )
        for member, flight in flights.items():
            cause = self._fly(member, flight.down, deadline_ms, silent, fate) or (LOST if member in lost_down else None)
            if not cause:
                fate.reached.append(member)
                if self._is_down(member, flight.down[-1].end_ms, flight.up[0].start_ms, silent):
                    fate.dead.add(member)
                    cause = DOWN
            cause = (
                cause
                or self._fly(member, flight.up, deadline_ms, silent, fate)
                or (LOST if member in lost_up else None)
            )
            if cause:
                fate.missed[member] = cause
        return fate

    def _fly(
        self, member: int, hops: list[Hop], deadline_ms: int, silent: Collection[int], fate: Delivery
    ) -> str | None:
        """Record the hops that take place, and say what stopped the rest."""
        if not (self.outages or silent) and hops[-1].end_ms <= deadline_ms:
            fate.hops.update(hops)
            return None
        held_since = hops[0].start_ms
        for hop in hops:
            if hop.end_ms > deadline_ms:
                return LATE
            for end, since in ((hop.sender, held_since), (hop.receiver, hop.start_ms)):
                if self._is_down(end, since, hop.end_ms, silent):
                    fate.dead.add(end)
                    return DOWN if end == member else RELAY_DOWN
            fate.hops.add(hop)
            held_since = hop.end_ms
        return None

    def _is_down(self, end: int, start_ms: int, end_ms: int, silent: Collection[int]) -> bool:
        return end in silent or any(down <= end_ms and start_ms < back for down, back in self.outages.get(end, ()))

    def _lost(self, purpose: Purpose, round_number: int, members: list[int]) -> set[int]:
        if not self.loss:
            return set()
        rows = np.array(members)
        return set(rows[draw(self.seed, purpose, round_number, rows) / 2.0**64 < self.loss].tolist())
