"""Synchronous exchanges whose members the ground names, as when someone else's server decides who is sent what."""

from collections.abc import Sequence

import numpy as np

from fedltsat.orbital.network.capacity import NEVER
from fedltsat.orbital.schedule.exchange import Round, Workload
from fedltsat.orbital.schedule.synchronous import SynchronousController


class RequestedController(SynchronousController):
    """Flies one exchange at each request. Several may carry the same round's number."""

    requests = 0
    requested: Sequence[int] = ()

    @property
    def dispatch_number(self) -> int:
        return self.requests + 1

    def offer(self, round_number: int, workload: Workload) -> list[int]:
        """Whom the policy would pick now."""
        self.round_number = round_number
        self.courier.expect(workload)
        self._look_around()
        return super()._members(NEVER)

    def request(self, round_number: int, members: Sequence[int], workload: Workload, *, is_turn: bool) -> Round | None:
        """An exchange with these, or None if time is up first. Policies remember it only if it `is_turn`."""
        self.round_number, self.requested, selector = round_number, members, self.selector
        self.courier.expect(workload)
        remembered = selector.need.copy(), selector.last_heard.copy()
        ended = self.step()
        self.requests += 1
        if not is_turn:
            selector.need, selector.last_heard = remembered
        return ended

    def _members(self, deadline_ms: int) -> list[int]:
        return self.selector.in_order(self.now_ms, np.array(self.requested), self.detector.avoided())
