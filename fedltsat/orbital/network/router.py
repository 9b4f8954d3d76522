"""The route that gets a message there first, over passes and crosslinks, with the antennas' queues counted."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fedltsat.orbital.network.bookings import Bookings, Piece
from fedltsat.orbital.network.hops import TO_GROUND, Cargo, Hop
from fedltsat.orbital.network.passes import GroundContacts
from fedltsat.orbital.network.topology import Link, Path
from fedltsat.orbital.network.window import Outlook, Window


class Leg(NamedTuple):
    """A message's hops one way, and how long it waited for a pass and for batteries."""

    hops: list[Hop]
    waiting_ms: int = 0
    charging_ms: int = 0


# A gateway's path, when the ground transfer may begin, and how long the relay after it takes.
_Route = tuple[Path, int, int]


class Router:
    """Books each message in turn. With `thrifty`, a copy that is in orbit is relayed however long that takes."""

    def __init__(self, outlook: Outlook, bookings: Bookings, thrifty: bool) -> None:
        self.outlook, self.bookings, self._thrifty = outlook, bookings, thrifty

    def to_space(
        self, member: int, now_ms: int, cargo: Cargo, holders: dict[int, Leg], avoided: frozenset[int]
    ) -> Leg | None:
        """`holders` has the way of this same message to each satellite that is due to get it, and gains those new."""
        mark, known = len(self.bookings.journal), len(holders)
        for window in self.outlook:
            if leg := self._to_space(window, member, now_ms, cargo, holders, avoided):
                return leg
            self.bookings.roll_back(mark)
            while len(holders) > known:
                holders.popitem()
        return None

    def to_ground(
        self, member: int, ready_ms: int, cargo: Cargo, avoided: frozenset[int], most_hops: float = math.inf
    ) -> Leg | None:
        mark = len(self.bookings.journal)
        for window in self.outlook:
            paths = window.topology.paths(member, ready_ms, cargo.size, avoided)
            routes = [(path, ready_ms + path.travel_ms, 0) for path in paths if path.hops <= most_hops]
            if leg := self._to_ground(window, routes, ready_ms, cargo):
                return leg
            self.bookings.roll_back(mark)
        return None

    def gateway(
        self, member: int, ready_ms: int, size: int, avoided: frozenset[int], not_before_ms: int = 0
    ) -> tuple[Window, Path] | None:
        """The way that `to_ground` would take, with nothing booked."""
        for window in self.outlook:
            paths = window.topology.paths(member, ready_ms, size, avoided)
            routes = [(path, max(ready_ms + path.travel_ms, not_before_ms), 0) for path in paths]
            if found := self._first_to_arrive(window, window.to_ground, routes, size, math.inf):
                return window, found[0]
        return None

    def relay(self, leg: Leg, time_ms: int, steps: Iterable[tuple[int, int, Link]], cargo: Cargo) -> Leg | None:
        """The leg, carried on from this time over each (sender, receiver, link)."""
        hops, waiting_ms, charging_ms = leg
        for sender, receiver, link in steps:
            more, charged_ms = self.bookings.relay(sender, receiver, link, time_ms, cargo)
            if not more:
                return None
            if link.ends:
                waiting_ms += max(0, min(link.gap(time_ms, 1)[0], more[0].start_ms - charged_ms) - time_ms)
            hops, time_ms, charging_ms = hops + more, more[-1].end_ms, charging_ms + charged_ms
        return Leg(hops, waiting_ms, charging_ms)

    def _to_space(
        self, window: Window, member: int, now_ms: int, cargo: Cargo, holders: dict[int, Leg], avoided: frozenset[int]
    ) -> Leg | None:
        paths = window.topology.paths(member, now_ms, cargo.size, avoided)
        # A gateway that has the message passes it on, and is not sent it again.
        arrival, path = math.inf, None
        for held in paths if holders else ():
            if held.satellite in holders and (at := holders[held.satellite].hops[-1].end_ms + held.travel_ms) < arrival:
                arrival, path = at, held
        if not (path and self._thrifty):
            routes = [(path, now_ms, path.travel_ms) for path in paths if path.satellite not in holders]
            if found := self._first_to_arrive(window, window.to_space, routes, cargo.size, arrival):
                path, pieces = found
                waiting_ms = window.to_space.of[path.satellite].out_of_view_ms(now_ms, pieces[-1][1])
                holders[path.satellite] = Leg(self.bookings.take(path.satellite, pieces, cargo), waiting_ms)
        if path is None:
            return None

        steps = [(farther, nearer, link) for nearer, farther, link in path.steps()]
        if window.topology.grid and steps:
            steps = _still_open(window, steps, holders[path.satellite].hops[-1].end_ms, cargo.size, avoided)
        for step in steps:
            if step[1] not in holders:
                so_far = holders[step[0]]
                if not (leg := self.relay(so_far, so_far.hops[-1].end_ms, (step,), cargo)):
                    return None
                holders[step[1]] = leg
        return holders[member]

    def _to_ground(self, window: Window, routes: Sequence[_Route], ready_ms: int, cargo: Cargo) -> Leg | None:
        contacts, size = window.to_ground, cargo.size
        if not (found := self._first_to_arrive(window, contacts, routes, size, math.inf)):
            return None
        path, pieces = found
        if not (leg := self.relay(Leg([]), ready_ms, reversed(path.steps()), cargo)):
            return None

        gateway, ready_ms = path.satellite, leg.hops[-1].end_ms if leg.hops else ready_ms
        transfer = (contacts, gateway, window.whole_light_ms[gateway], ready_ms, size, math.inf)
        # A busy crosslink may have made it late for the slot that it had picked.
        if ready_ms > pieces[0][0] and not (pieces := self.bookings.fit(*transfer, draws=True)):
            return None
        end_ms = pieces[-1][1]
        unaided = self.bookings.fit(*transfer, draws=False) if self.bookings.batteries else pieces
        free_ms = min(end_ms, unaided[-1][1]) if unaided else end_ms
        return Leg(
            leg.hops + self.bookings.take(gateway, pieces, cargo),
            leg.waiting_ms + contacts.of[gateway].out_of_view_ms(ready_ms, free_ms),
            leg.charging_ms + end_ms - free_ms,
        )

    def _first_to_arrive(
        self, window: Window, contacts: GroundContacts, routes: Sequence[_Route], size: int, arrival: float
    ) -> tuple[Path, list[Piece]] | None:
        """The path and the ground transfer of the best route, if any beats `arrival`."""
        hopes = []
        for place, (path, ready_ms, onward_ms) in enumerate(routes):
            passes, latest_ends = contacts.of[path.satellite]
            if (first := bisect_right(latest_ends, ready_ms)) < len(passes):
                rise = passes[first][0]
                hopes.append(((rise if rise > ready_ms else ready_ms) + onward_ms, place))
        best, ground_ms, draws = None, contacts.best.transmit_ms(0, size), contacts.direction == TO_GROUND
        for hope, place in sorted(hopes):
            path, ready_ms, onward_ms = routes[place]
            light_ms = window.whole_light_ms[path.satellite]
            if hope + ground_ms + light_ms >= arrival:
                break
            if pieces := self.bookings.fit(
                contacts, path.satellite, light_ms, ready_ms, size, arrival - onward_ms, draws
            ):
                arrival, best = pieces[-1][1] + onward_ms, (path, pieces)
        return best


def _still_open(
    window: Window, steps: list[tuple[int, int, Link]], time_ms: int, size: int, avoided: frozenset[int]
) -> list[tuple[int, int, Link]]:
    """The way from a gateway was found before the message got there. If a link has gone off since, find another."""
    at_ms, waits = time_ms, False
    for _, _, link in steps:
        travel_ms = link.travel_ms(at_ms, size)
        waits |= travel_ms > link.light_ms + link.capacity.transmit_ms(at_ms, size)
        at_ms += travel_ms
    if waits:
        gateway, member = steps[0][0], steps[-1][1]
        for path in reversed(window.topology.paths(gateway, time_ms, size, avoided - {member})):
            if path.satellite == member:
                return path.steps()[::-1]
    return steps
