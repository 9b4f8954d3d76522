"""What is booked on every antenna, radio, crosslink and battery, and fitting a transfer in between."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.network.calendar import Calendar
from fedltsat.orbital.network.capacity import NEVER, Capacity
from fedltsat.orbital.network.hops import GROUND, NO_STATION, TO_GROUND, Cargo, Hop
from fedltsat.orbital.network.passes import GroundContacts
from fedltsat.orbital.network.topology import Link
from fedltsat.orbital.spacecraft.battery import Battery
from fedltsat.orbital.spacecraft.power import PATIENCE_MS, FleetPower

# A part of a ground transfer that is not yet booked: start, end, bytes, station, and the station's antenna.
Piece = tuple[int, int, int, int, Calendar]
# When it opens and closes, and the station, antenna and capacity that it has.
_Slot = tuple[int, int, int, Calendar, Capacity]
_Gap = Callable[[int, int], tuple[int, float]]


class Bookings:
    """A satellite has one radio for the ground, and each crosslink carries one message at a time."""

    def __init__(self, stations: Sequence[GroundStation], setup_ms: int, power: FleetPower | None) -> None:
        self._stations, self._setup_ms = stations, setup_ms
        self._watts = power.radio_watts if power else 0.0
        self.batteries = power.batteries if power and self._watts else []
        self._antennas: dict[int, list[Calendar]] = {}
        self._radios: defaultdict[int, Calendar] = defaultdict(Calendar)
        self._crosslinks: defaultdict[tuple[int, int], Calendar] = defaultdict(Calendar)
        self.journal: list[tuple[Any, ...]] = []  # Each booking, after the calendar or battery that holds it.

    def fit(
        self, contacts: GroundContacts, gateway: int, light_ms: int, time: int, size: int, before: float, draws: bool
    ) -> list[Piece]:
        """A ground transfer in as many passes as it needs, or nothing if it cannot end before `before`.

        `draws` says whether it takes from the gateway's battery.
        """
        battery = self.batteries[gateway] if draws and self.batteries else None
        pieces: list[Piece] = []
        mark = len(self.journal)
        while size and (slot := self._slot(contacts, gateway, light_ms, time, size, before, battery)):
            opens, closes, station, antenna, capacity = slot
            sent, time = _fill(capacity, light_ms, opens, closes, size)
            if sent:
                pieces.append((opens, time, sent, station, antenna))
                size -= sent
                if battery and size:  # The next piece must find this one paid for.
                    self._draw(gateway, opens, time)
        if battery:
            self.roll_back(mark)
        return pieces if not size and time < before else []

    def take(self, gateway: int, pieces: list[Piece], cargo: Cargo) -> list[Hop]:
        """Book the pieces of a ground transfer."""
        (owner, direction, _), radio, hops = cargo, self._radios[gateway], []
        sender, receiver = (gateway, GROUND) if direction == TO_GROUND else (GROUND, gateway)
        for start, end, size, station, antenna in pieces:
            antenna.book(start, end, gateway)
            radio.book(start, end)
            self.journal += (antenna, start, end), (radio, start, end)
            if self.batteries and sender != GROUND:
                self._draw(sender, start, end)
            hops.append(Hop(start, end, owner, direction, sender, receiver, station, size))
        return hops

    def relay(self, sender: int, receiver: int, link: Link, time: int, cargo: Cargo) -> tuple[list[Hop], int]:
        """Book a crosslink. Returns the hops, or none if it cannot be done, and the wait for the battery."""
        owner, direction, size = cargo
        calendar = self._crosslinks[(sender, receiver) if sender < receiver else (receiver, sender)]
        if not (link.ends or self.batteries):
            length_ms = link.light_ms + link.capacity.transmit_ms(time, size)
            start, _ = calendar.gap(time, length_ms)
            calendar.book(start, start + length_ms)
            self.journal.append((calendar, start, start + length_ms))
            return [Hop(start, start + length_ms, owner, direction, sender, receiver, NO_STATION, size)], 0

        hops, charging_ms = [], 0
        while size:
            whole_ms = link.capacity.transmit_ms(time, size)
            least_ms, gaps = link.light_ms + min(whole_ms, link.capacity.least_ms), [calendar.gap, link.gap]
            opens, closes = _common_gap(gaps, time, least_ms)
            if self.batteries:
                affords = partial(self._afforded, self.batteries[sender], link.light_ms + whole_ms, time + PATIENCE_MS)
                free, (opens, closes) = opens, _common_gap([*gaps, affords], opens, least_ms)
                charging_ms += opens - free
            if opens >= NEVER:
                return [], 0
            sent, time = _fill(link.capacity, link.light_ms, opens, closes, size)
            calendar.book(opens, time)
            self.journal.append((calendar, opens, time))
            if self.batteries:
                self._draw(sender, opens, time)
            hops.append(Hop(opens, time, owner, direction, sender, receiver, NO_STATION, sent))
            size -= sent
        return hops, charging_ms

    def roll_back(self, mark: int) -> None:
        """Undo all that was booked since the journal had this length."""
        while len(self.journal) > mark:
            holder, *booking = self.journal.pop()
            holder.cancel(*booking)

    def refund(self, booked: set[Hop], flown: set[Hop]) -> None:
        """Charge batteries for what was sent. The slots stay booked, since no one else knows that they are idle."""
        for hop in sorted(booked - flown):
            if hop.sender != GROUND:
                self.batteries[hop.sender].cancel(hop.start_ms, hop.end_ms, self._watts)
        for hop in sorted(flown - booked):
            if hop.sender != GROUND:
                self._draw(hop.sender, hop.start_ms, hop.end_ms)

    def forget(self, now_ms: int, *, future_too: bool) -> None:
        """Drop the bookings that are past, and perhaps those to come."""
        self.journal.clear()
        if future_too:
            self._radios.clear()
            self._crosslinks.clear()
        for calendars in (self._radios, self._crosslinks):
            for key in [key for key, calendar in calendars.items() if not calendar.forget(now_ms)]:
                del calendars[key]  # type: ignore[arg-type]
        if future_too and not self._setup_ms:
            self._antennas.clear()
        for antennas in self._antennas.values():
            for antenna in antennas if future_too else ():
                antenna.cancel(now_ms, math.inf)
            antennas[:] = [antenna for antenna in antennas if antenna.forget(now_ms)]

    def state_dict(self) -> dict[str, Any]:
        return {
            "antennas": {station: [a.intervals() for a in antennas] for station, antennas in self._antennas.items()},
            "radios": {key: calendar.intervals() for key, calendar in self._radios.items() if calendar.ends},
            "crosslinks": {key: calendar.intervals() for key, calendar in self._crosslinks.items() if calendar.ends},
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self._antennas = {at: [Calendar(self._setup_ms, a) for a in own] for at, own in state["antennas"].items()}
        self._radios |= {key: Calendar(0, saved) for key, saved in state["radios"].items()}
        self._crosslinks |= {key: Calendar(0, saved) for key, saved in state["crosslinks"].items()}

    def _slot(
        self,
        contacts: GroundContacts,
        gateway: int,
        light_ms: int,
        time: int,
        size: int,
        before: float,
        battery: Battery | None,
    ) -> _Slot | None:
        """The first chance to send. Of two at once it takes the faster, and it ends when a faster pass begins."""
        (passes, latest_ends), radio = contacts.of[gateway], self._radios[gateway]
        start = before
        slot: _Slot | None = None
        for at in range(bisect_right(latest_ends, time), len(passes)):
            (rise, fall, station), capacity = passes[at], contacts.capacity(gateway, at)
            if rise > start:
                if slot is None or contacts.uniform or rise >= slot[1]:
                    break
                if capacity.rate > slot[4].rate and rise >= slot[0] + light_ms + slot[4].least_ms:
                    return (slot[0], rise, *slot[2:])
                continue
            if (earliest := capacity.usable_from(max(time, rise))) >= fall:
                continue
            whole_ms = capacity.transmit_ms(earliest, size)
            least_ms = light_ms + min(whole_ms, capacity.least_ms)
            for antenna in self._antennas_of(station):
                opens, closes = radio.common_gap(antenna, earliest, least_ms, gateway)
                if battery:
                    affords = partial(self._afforded, battery, min(light_ms + whole_ms, fall - opens), fall)
                    gaps: list[_Gap] = [partial(radio.common_gap, antenna, user=gateway), affords]
                    opens, closes = _common_gap(gaps, opens, least_ms)
                sooner = opens < start or (opens == start and slot is not None and capacity.rate > slot[4].rate)
                if sooner and opens + least_ms <= fall:
                    start, slot = opens, (opens, int(min(closes, fall)), station, antenna, capacity)
        return slot

    def _antennas_of(self, station: int) -> list[Calendar]:
        """Those in use, and one idle one while there is any."""
        antennas = self._antennas.setdefault(station, [])
        if not antennas or (antennas[-1].ends and len(antennas) < self._stations[station].antennas):
            antennas.append(Calendar(self._setup_ms))
        return antennas

    def _afforded(self, battery: Battery, wanted_ms: int, limit_ms: int, time: int, length: int) -> tuple[int, float]:
        """Sending waits until it can go on for a while, so that it does not come in crumbs."""
        length = max(length, min(wanted_ms, battery.least_run_ms(self._watts)))
        return battery.gap(time, length, self._watts, limit_ms) or (NEVER, math.inf)

    def _draw(self, satellite: int, start_ms: int, end_ms: int) -> None:
        self.batteries[satellite].book(start_ms, end_ms, self._watts)
        self.journal.append((self.batteries[satellite], start_ms, end_ms, self._watts))


def _fill(capacity: Capacity, light_ms: int, opens: int, closes: float, size: int) -> tuple[int, int]:
    """How many of the bytes fit between two times, and when the last of those arrives."""
    if (end := opens + light_ms + capacity.transmit_ms(opens, size)) <= closes:
        return size, end
    sent = min(size, capacity.bytes_in(opens, int(closes) - opens - light_ms))
    return (sent, opens + light_ms + capacity.transmit_ms(opens, sent)) if sent > 0 else (0, int(closes))


def _common_gap(gaps: Sequence[_Gap], time: int, length: int) -> tuple[int, float]:
    """The first interval of this length that all of them leave free."""
    while time < NEVER:
        asked, closes = time, math.inf
        for gap in gaps:
            time, end = gap(time, length) if time < NEVER else (NEVER, math.inf)
            closes = min(closes, end)
        if time == asked:
            return time, closes
    return NEVER, math.inf
