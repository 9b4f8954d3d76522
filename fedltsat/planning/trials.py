"""Flying a mission from each of its starts, and many variants of it side by side."""

import multiprocessing
import sys
import threading
from collections import ChainMap
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, TypeVar

from fedltsat.errors import RunError, log
from fedltsat.files.times import iso
from fedltsat.machine import usable_cores
from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.network.contact_plan import SEGMENT_MS
from fedltsat.planning.flight import Flight, fly
from fedltsat.planning.messages import Messages
from fedltsat.planning.sky import Sky
from fedltsat.settings import Settings

Item = TypeVar("Item")
Result = TypeVar("Result")

_work: list[Callable[[int], Any]] = []  # A forked worker finds its task here, so that none has to be pickled.


@dataclass(frozen=True)
class Trial:
    """A mission, as one design of it would fly."""

    settings: Settings
    sky: Sky
    stations: Sequence[GroundStation]
    messages: Messages
    sweeps: int
    offsets_ms: Sequence[int]

    def fly(self) -> list[Flight]:
        return list(map(self.fly_from, self.offsets_ms))

    def fly_from(self, offset_ms: int, *, keep_rounds: bool = False) -> Flight:
        contacts = self.sky.contacts(self.stations, offset_ms)
        try:
            with quiet():
                return fly(self.settings, contacts, self.messages, self.sweeps, keep_rounds)
        except RunError as error:
            cause = str(error).replace("fewer rounds", "fewer sweeps or starts" if offset_ms else "fewer sweeps")
            raise RunError(f"From {iso(contacts.start_ms)}: {cause}", error.status) from None

    def fly_side_by_side(self, jobs: int | None) -> list[Flight]:
        """The first flight keeps its rounds. Starts a whole number of segments apart share their passes."""

        def fly_some(offsets_ms: list[int]) -> dict[int, Flight]:
            return {offset_ms: self.fly_from(offset_ms, keep_rounds=not offset_ms) for offset_ms in offsets_ms}

        by_phase = sorted(self.offsets_ms, key=lambda offset_ms: offset_ms % SEGMENT_MS)
        groups = [list(group) for _, group in groupby(by_phase, lambda offset_ms: offset_ms % SEGMENT_MS)]
        flights = ChainMap(*side_by_side(fly_some, groups, jobs, first_here=True))
        return [flights[offset_ms] for offset_ms in self.offsets_ms]

    def changed(self, section: str, **values: object) -> "Trial":
        """With other settings, which may lie past the limits that a scenario has."""
        changed: Any = getattr(self.settings, section).model_copy(update=values)
        return replace(self, settings=replace(self.settings, **{section: changed}))


@contextmanager
def quiet() -> Iterator[None]:
    """Hundreds of flights would each give the same warnings."""
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled


def side_by_side(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None, *, first_here: bool = False
) -> Iterator[Result]:
    """The results in order. Workers are forked, so that they begin with the passes that are already known.

    With `first_here` this process does the first item, and so keeps the passes that it finds.
    """
    can_fork = (
        sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon
    )
    if not can_fork or (workers := min(jobs or usable_cores(), len(items))) < 2:
        yield from map(work, items)
        return
    _work.append(lambda at: work(items[at]))
    pool = ProcessPoolExecutor(workers - first_here, multiprocessing.get_context("fork"))
    try:
        others = pool.map(_do, range(first_here, len(items)))
        yield from map(work, items[:first_here])
        yield from others
    finally:
        pool.shutdown(cancel_futures=True)
        _work.pop()


def _do(at: int) -> Any:
    return _work[-1](at)
