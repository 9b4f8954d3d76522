"""Booking a round's transfers into passes, antennas and crosslinks."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.network.window import Reach, Window
from fedltsat.settings.sections.mission import Radio

BROADCAST = -1
# A payload is not split to fill a gap shorter than this.
MIN_PIECE_MS = 1000


class Hop(NamedTuple):
    """A transfer over one link. An end is a satellite's index, or `~index` for a station."""

    start_ms: int
    end_ms: int
    owner: int
    direction: str
    sender: int
    receiver: int
    size: int


class RoundTrip(NamedTuple):
    """A member's round trip. The flights of one broadcast share their common hops."""

    down: list[Hop]
    up: list[Hop]


def transmit_ms(size: int, rate: float) -> int:
    return math.ceil(8000 * size / rate)


class Calendar:
    """When one antenna or crosslink is busy."""

    __slots__ = ("ends", "starts")

    def __init__(self) -> None:
        self.starts: list[int] = []
        self.ends: list[int] = []

    def gap(self, time: int, length: int) -> tuple[int, float]:
        """The first free interval from `time` on that is at least this long."""
        starts, ends = self.starts, self.ends
        for at in range(bisect_right(ends, time), len(ends)):
            if time + length <= starts[at]:
                return time, starts[at]
            time = ends[at]
        return time, math.inf

    def book(self, start: int, end: int) -> None:
        at = bisect_right(self.ends, start)
        if at and self.ends[at - 1] == start:
            self.ends[at - 1] = end
        else:
            self.starts.insert(at, start)
            self.ends.insert(at, end)


# A part of a ground transfer that is not yet booked: start, end, bytes, station, and the station's antenna.
_Piece = tuple[int, int, int, int, Calendar]
# A column of `Reach`, its gateway, when the ground transfer may begin, and how long the relay after it takes.
_Route = tuple[int, int, float, float]


class Timetable:
    """One round's bookings. Each message in turn takes the route that gets it there first."""

    def __init__(self, window: Window, reach: Reach, stations: Sequence[GroundStation], radio: Radio) -> None:
        self.window, self.reach, self.stations, self.radio = window, reach, stations, radio
        self.antennas: dict[int, list[Calendar]] = {}
        self.ground_radios: defaultdict[int, Calendar] = defaultdict(Calendar)
        self.crosslinks: defaultdict[tuple[int, int], Calendar] = defaultdict(Calendar)
        self.hop_counts: list[int] = reach.hops.tolist()
        self.routes: dict[int, tuple[list[int], list[float]]] = {}

    def book(self, now_ms: int, payloads: Mapping[int, bytes], update_size: int, train_ms: int) -> dict[int, RoundTrip]:
        """Flights for the members that can be served within the window."""
        members = list(payloads)
        rows = zip(self.reach.gateways[members].tolist(), self.reach.light_ms[members].tolist(), strict=True)
        self.routes = dict(zip(members, rows, strict=True))
        copies = Counter(payloads.values())
        holders: defaultdict[bytes, dict[int, list[Hop]]] = defaultdict(dict)
        downs = {}
        for member, payload in payloads.items():
            owner = member if copies[payload] == 1 else BROADCAST
            if hops := self._down(member, owner, now_ms, len(payload), holders[payload]):
                downs[member] = hops
        flights = {}
        for member in sorted(downs, key=lambda member: downs[member][-1].end_ms):
            if hops := self._up(member, downs[member][-1].end_ms + train_ms, update_size):
                flights[member] = RoundTrip(downs[member], hops)
        return flights

    def _down(self, member: int, owner: int, now_ms: int, size: int, holders: dict[int, list[Hop]]) -> list[Hop]:
        """`holders` has the hops that bring this payload to each satellite that is already due to get it."""
        gateways, light_ms = self.routes[member]
        relay_ms = transmit_ms(size, self.radio.relay_rate)
        legs = [light + hops * relay_ms for light, hops in zip(light_ms, self.hop_counts, strict=True)]
        # A gateway that has the payload passes it on, and is not sent it again.
        held = [
            (holders[gateway][-1].end_ms + legs[at], at) for at, gateway in enumerate(gateways) if gateway in holders
        ]
        arrival, column = min(held, default=(math.inf, -1))
        routes = [(at, gateway, now_ms, legs[at]) for at, gateway in enumerate(gateways) if gateway not in holders]
        if found := self._first_to_arrive(routes, size, self.radio.downlink_rate, arrival):
            column, pieces = found
            holders[gateways[column]] = self._take(gateways[column], pieces, owner, "down")
        elif arrival == math.inf:
            return []

        while column:
            nearer = max(column - 2, 0)
            here, there = gateways[column], gateways[nearer]
            if there not in holders:
                hops, length = holders[here], int(legs[column] - legs[nearer])
                holders[there] = [*hops, self._relay(here, there, hops[-1].end_ms, length, (owner, "down", size))]
            column = nearer
        return holders[member]

    def _up(self, member: int, ready_ms: int, size: int) -> list[Hop]:
        gateways, light_ms = self.routes[member]
        relay_ms = transmit_ms(size, self.radio.relay_rate)
        legs = [light + hops * relay_ms for light, hops in zip(light_ms, self.hop_counts, strict=True)]
        routes = [(at, gateway, ready_ms + legs[at], 0.0) for at, gateway in enumerate(gateways)]
        if not (found := self._first_to_arrive(routes, size, self.radio.uplink_rate, math.inf)):
            return []

        (column, pieces), hops = found, []
        for at in range(2 - column % 2, column + 1, 2):
            nearer = max(at - 2, 0)
            length = int(legs[at] - legs[nearer])
            hops.append(self._relay(gateways[nearer], gateways[at], ready_ms, length, (member, "up", size)))
            ready_ms = hops[-1].end_ms
        if ready_ms > pieces[0][0]:  # A busy crosslink made it late for the slot that it had picked.
            pieces = self._pieces(gateways[column], ready_ms, size, self.radio.uplink_rate, math.inf)
        return hops + self._take(gateways[column], pieces, member, "up") if pieces else []

    def _first_to_arrive(
        self, routes: Sequence[_Route], size: int, rate: float, arrival: float
    ) -> tuple[int, list[_Piece]] | None:
        """The column and the ground transfer of the best route, if any beats `arrival`."""
        hopes, contacts = [], self.window.contacts
        for column, gateway, ready_ms, onward_ms in routes:
            passes, latest_ends = contacts[gateway]
            if (first := bisect_right(latest_ends, ready_ms)) < len(passes):
                rise = passes[first][0]
                hopes.append(
                    ((rise if rise > ready_ms else ready_ms) + onward_ms, column, gateway, ready_ms, onward_ms)
                )
        best, ground_ms = None, transmit_ms(size, rate)
        for hope, column, gateway, ready_ms, onward_ms in sorted(hopes):
            if hope + ground_ms + self.window.light_ms[gateway] >= arrival:
                break
            if pieces := self._pieces(gateway, int(ready_ms), size, rate, arrival - onward_ms):
                arrival, best = pieces[-1][1] + onward_ms, (column, pieces)
        return best

    def _relay(self, sender: int, receiver: int, ready_ms: int, length_ms: int, cargo: tuple[int, str, int]) -> Hop:
        link = self.crosslinks[(sender, receiver) if sender < receiver else (receiver, sender)]
        start, _ = link.gap(ready_ms, length_ms)
        link.book(start, start + length_ms)
        return Hop(start, start + length_ms, cargo[0], cargo[1], sender, receiver, cargo[2])

    def _pieces(self, gateway: int, time: int, size: int, rate: float, before: float) -> list[_Piece]:
        """A ground transfer in as many passes as it needs, or nothing if it cannot end before `before`."""
        passes, latest_ends = self.window.contacts[gateway]
        pieces: list[_Piece] = []
        while size:
            first = bisect_right(latest_ends, time)
            if first == len(passes) or passes[first][0] >= before:
                return []
            light_ms, whole_ms = int(self.window.light_ms[gateway]), transmit_ms(size, rate)
            least_ms = light_ms + min(whole_ms, max(MIN_PIECE_MS, transmit_ms(1, rate)))
            start, slot = before, None
            for at in range(first, len(passes)):
                rise, fall, station = passes[at]
                if rise >= start:
                    break
                for antenna in self._antennas(station):
                    opens, closes = self._common_gap(self.ground_radios[gateway], antenna, max(time, rise), least_ms)
                    if opens < start and opens + least_ms <= fall:
                        start, slot = opens, (opens, int(min(closes, fall)), station, antenna)
            if slot is None:
                return []
            opens, closes, station, antenna = slot
            sent = size if opens + light_ms + whole_ms <= closes else int((closes - opens - light_ms) * rate / 8000)
            time, size = opens + light_ms + transmit_ms(sent, rate), size - sent
            pieces.append((opens, time, sent, station, antenna))
        return pieces if time < before else []

    def _antennas(self, station: int) -> list[Calendar]:
        """Those in use, and one idle one while there is any."""
        antennas = self.antennas.setdefault(station, [])
        if not antennas or (antennas[-1].ends and len(antennas) < self.stations[station].antennas):
            antennas.append(Calendar())
        return antennas

    @staticmethod
    def _common_gap(one: Calendar, other: Calendar, time: int, length: int) -> tuple[int, float]:
        while True:
            opens, closes = one.gap(time, length)
            time, other_closes = other.gap(opens, length)
            if time == opens:
                return opens, min(closes, other_closes)

    def _take(self, gateway: int, pieces: list[_Piece], owner: int, direction: str) -> list[Hop]:
        hops = []
        for start, end, size, station, antenna in pieces:
            antenna.book(start, end)
            self.ground_radios[gateway].book(start, end)
            sender, receiver = (gateway, ~station) if direction == "up" else (~station, gateway)
            hops.append(Hop(start, end, owner, direction, sender, receiver, size))
        return hops
