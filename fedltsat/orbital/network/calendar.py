"""When an antenna, a radio or a crosslink is booked."""

import math
from bisect import bisect_right
from collections.abc import Sequence


class Calendar:
    """Busy intervals, with those that touch made one. `setup_ms` must pass between two different users."""

    __slots__ = ("ends", "setup_ms", "starts", "users")

    def __init__(self, setup_ms: int = 0, intervals: Sequence[list[int]] | None = None) -> None:
        self.setup_ms = setup_ms
        self.starts, self.ends, self.users = intervals or ([], [], [])

    def intervals(self) -> list[list[int]]:
        return [self.starts, self.ends, self.users]

    def gap(self, time: int, length: int, user: int = 0) -> tuple[int, float]:
        """The first free interval from `time` on that is at least this long."""
        starts, ends, setup_ms = self.starts, self.ends, self.setup_ms
        for at in range(bisect_right(ends, time - setup_ms), len(ends)):
            turn_ms = setup_ms and setup_ms * (self.users[at] != user)
            if time + length + turn_ms <= starts[at]:
                return time, starts[at] - turn_ms
            time = max(time, ends[at] + turn_ms)
        return time, math.inf

    def common_gap(self, other: "Calendar", time: int, length: int, user: int) -> tuple[int, float]:
        while True:
            opens, closes = self.gap(time, length)
            time, other_closes = other.gap(opens, length, user)
            if time == opens:
                return opens, min(closes, other_closes)

    def book(self, start: int, end: int, user: int = 0) -> None:
        at = bisect_right(self.ends, start)
        if at and self.ends[at - 1] == start:
            self.ends[at - 1] = end
        else:
            self.starts.insert(at, start)
            self.ends.insert(at, end)
            self.users.insert(at, user)

    def cancel(self, start: int, end: float) -> None:
        """Free whatever is booked between two times."""
        first, last = bisect_right(self.ends, start), bisect_right(self.starts, end - 1)
        cut = zip(self.starts[first:last], self.ends[first:last], self.users[first:last], strict=True)
        kept = [(a, b, user) for began, ended, user in cut for a, b in ((began, start), (end, ended)) if a < b]
        self.starts[first:last] = [int(a) for a, _, _ in kept]
        self.ends[first:last] = [b for _, b, _ in kept]
        self.users[first:last] = [user for _, _, user in kept]

    def forget(self, before: int) -> bool:
        """Drop what can no longer hold anything up, and say whether any is left."""
        past = slice(bisect_right(self.ends, before - self.setup_ms))
        del self.starts[past], self.ends[past], self.users[past]
        return bool(self.ends)
