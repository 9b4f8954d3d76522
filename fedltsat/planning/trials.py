"""Flying a mission from each of its starts, and many variants of it side by side."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fedltsat.errors import RunError, log
from fedltsat.files.times import iso
from fedltsat.orbital.bodies import GroundStation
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

    def fly(self, *, keep_rounds: bool = False) -> list[Flight]:
        """A flight for each start. With `keep_rounds`, the first has all that happened in it."""
        flights = []
        for offset_ms in self.offsets_ms:
            contacts = self.sky.contacts(self.stations, offset_ms)
            try:
                with quiet():
                    flights.append(fly(self.settings, contacts, self.messages, self.sweeps, keep_rounds))
            except RunError as error:
                fewer = ", or fewer starts" * bool(flights)
                cause = str(error).replace("fewer rounds", f"fewer sweeps{fewer}")
                raise RunError(f"From {iso(contacts.start_ms)}: {cause}", error.status) from None
            keep_rounds = False
        return flights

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


def side_by_side(work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None) -> Iterator[Result]:
    """The results in order. Workers are forked, so that they begin with the passes that are already known."""
    can_fork = (
        sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon
    )
    if not can_fork or (workers := min(jobs or len(os.sched_getaffinity(0)), len(items))) < 2:
        yield from map(work, items)
        return
    _work.append(lambda at: work(items[at]))
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"))
    try:
        yield from pool.map(_do, range(len(items)))
    finally:
        pool.shutdown(cancel_futures=True)
        _work.pop()


def _do(at: int) -> Any:
    return _work[-1](at)
