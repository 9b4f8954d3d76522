"""What becomes of booked hops, given loss, outages and the deadline."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedltsat.orbital.network.capacity import NEVER
from fedltsat.orbital.network.hops import Hop
from fedltsat.orbital.network.outages import Outages
from fedltsat.rng import Purpose, draw

LOST, LATE, DOWN, RELAY_DOWN = "lost", "late", "satellite down", "relay down"
NO_REPLY, NO_CONTACT, NO_POWER = "no reply", "no contact", "no power"


class Miss(NamedTuple):
    """Why an update did not count. Only a miss that is not `blameless` brings a satellite nearer to retirement.

    Hops are acknowledged, so the last live sender on a route learns, and reports, who is `dead`.
    """

    cause: str
    blameless: bool = False
    dead: int | None = None

    @classmethod
    def of_dead(cls, dead: int, member: int) -> "Miss":
        return cls(DOWN, False, dead) if dead == member else cls(RELAY_DOWN, True, dead)


class Conditions(NamedTuple):
    """The relays to keep away from, the satellites whose Flower node is offline, and when the ground stops waiting."""

    avoided: frozenset[int] = frozenset()
    offline: Collection[int] = ()
    deadline_ms: int = NEVER


@dataclass(frozen=True)
class FaultModel:
    seed: int
    loss: float
    outages: Outages

    def lost(self, purpose: Purpose, number: int, members: list[int]) -> set[int]:
        """Those whose message of this dispatch is lost."""
        if not (self.loss and members):
            return set()
        rows = np.array(members)
        return set(rows[draw(self.seed, purpose, number, rows) / 2.0**64 < self.loss].tolist())

    def fly(
        self, member: int, hops: list[Hop], held_since: dict[int, int], conditions: Conditions
    ) -> tuple[Iterable[Hop], Miss | None]:
        """What is transmitted of a message, and what stops the rest. A satellite that goes down loses what it holds."""
        _, offline, deadline_ms = conditions
        if not (self.outages or offline or (hops and hops[-1].end_ms > deadline_ms)):
            return hops, None
        flown = []
        for hop in hops:
            end_ms = min(hop.end_ms, deadline_ms)
            stopped = self.down_from(hop.sender, held_since.setdefault(hop.sender, hop.start_ms), end_ms, offline)
            end_ms = end_ms if stopped is None else stopped
            if size := max(0, hop.size * (end_ms - hop.start_ms) // (hop.end_ms - hop.start_ms)):
                flown.append(hop._replace(end_ms=end_ms, size=size))
            if stopped is not None:
                return flown, Miss.of_dead(hop.sender, member)
            since_ms = held_since.setdefault(hop.receiver, hop.start_ms)
            if size and self.down_from(hop.receiver, since_ms, end_ms, offline) is not None:
                return flown, Miss.of_dead(hop.receiver, member)
            if hop.end_ms > deadline_ms:
                return flown, Miss(LATE, blameless=True)
        return flown, None

    def down_from(self, satellite: int, start_ms: int, end_ms: int, offline: Collection[int]) -> int | None:
        """The first time between the two at which it is down."""
        if satellite in offline:
            return start_ms
        spells = [down for down, back in self.outages.get(satellite, ()) if down <= end_ms and start_ms < back]
        return int(max(start_ms, min(spells))) if spells else None
