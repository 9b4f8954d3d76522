"""The mission's one queue of events."""

import heapq
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

EVERYONE = -1


class Kind(IntEnum):
    """Events of the same millisecond come in this order, and then by satellite."""

    TRAINED = 0  # An update is ready to be sent.
    DUE = 1  # An update has arrived, or would have.
    PICK = 2  # The policy gives out work.
    REACHABLE = 3  # A satellite that was picked can now be sent a model.


class Event(NamedTuple):
    time_ms: int
    kind: int
    satellite: int = EVERYONE


class EventQueue:
    def __init__(self, events: Iterable[Iterable[int]] = ()) -> None:
        self._heap = sorted(map(Event._make, events))

    def push(self, time_ms: int, kind: Kind, satellite: int = EVERYONE) -> None:
        heapq.heappush(self._heap, Event(time_ms, kind, satellite))

    def peek(self) -> Event:
        return self._heap[0]

    def pop(self) -> Event:
        return heapq.heappop(self._heap)

    def pop_all(self, kind: Kind, until_ms: int) -> list[Event]:
        """Take out the events of one kind up to a time, and leave the others."""
        early = []
        while self._heap and self._heap[0].time_ms <= until_ms:
            early.append(self.pop())
        for event in early:
            if event.kind != kind:
                heapq.heappush(self._heap, event)
        return [event for event in early if event.kind == kind]

    def rows(self) -> list[Event]:
        return sorted(self._heap)
