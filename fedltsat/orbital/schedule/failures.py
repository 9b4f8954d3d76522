"""Who is answering: misses, suspects, retirement and return."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from fedltsat.orbital.bodies import Mask

RETIRED, RETURNED, DECAYED, STRANDED = "retired", "returned", "no orbit", "no contact"
# Loss alone should retire a satellite about once in this many tries.
FALSE_RETIREMENT_ODDS = 1e9


def misses_to_retire(loss: float) -> int:
    """The default of `faults.retire-after`."""
    miss = 1 - (1 - loss) ** 2
    return max(5, math.ceil(math.log(FALSE_RETIREMENT_ODDS) / -math.log(miss))) if 0 < miss < 1 else 5


class FailureDetector:
    """A satellite that was found dead, or was retired, relays for no one and is tried only now and then."""

    def __init__(self, satellites: int, retire_after: int, probe_every: int) -> None:
        self.retire_after, self.probe_every = retire_after, probe_every
        self.asked, self.answered, self.misses, self.next_probe, self.stranded_in = np.zeros((5, satellites), np.int64)
        self.suspect, self.retired, self.gone = np.zeros((3, satellites), bool)

    def eligible(self, round_number: int) -> Mask:
        alive = ~self.gone
        due = alive & (self.next_probe <= round_number)
        return due if due.any() else alive

    def avoided(self) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.suspect).tolist())

    def lose_orbits(self, failed: Mask) -> list[tuple[int, str]]:
        """Those for which SGP4 has begun to fail are gone for good."""
        new = np.flatnonzero(failed & ~self.gone)
        self.gone[new] = self.retired[new] = True
        return [(satellite, DECAYED) for satellite in new.tolist()]

    def strand(self, round_number: int, stranded: Mask) -> list[tuple[int, str]]:
        """Name those that have just run out of contacts, and retire each when its turns would have been missed.

        When half of the fleet has run out, it is the mission that ends, and all keep their say in the model.
        """
        if not stranded.any():
            return []
        new = np.flatnonzero(stranded & ~self.gone & (self.stranded_in == 0))
        self.stranded_in[new] = round_number
        overdue = (self.stranded_in > 0) & (self.stranded_in + self.retire_after * self.probe_every <= round_number)
        old = np.flatnonzero(overdue & ~self.retired & (2 * stranded.sum() < len(stranded)))
        self.retired[old] = True
        return [(satellite, STRANDED) for satellite in new.tolist()] + [
            (satellite, RETIRED) for satellite in old.tolist()
        ]

    def update(
        self, round_number: int, answered: list[int], missed: Collection[int], dead: Iterable[int]
    ) -> list[tuple[int, str]]:
        """Take in a round's outcome, and return who was retired or came back."""
        rows = np.array(answered, np.int64)
        events = [(satellite, RETURNED) for satellite in rows[self.retired[rows]].tolist()]
        self.asked[rows] += 1
        self.answered[rows] += 1
        self.misses[rows] = 0
        self.suspect[rows] = self.retired[rows] = False
        for satellite in dead:
            self.suspect[satellite] = True
        for satellite in sorted(missed):
            self.asked[satellite] += 1
            self.misses[satellite] += 1
            if self.misses[satellite] >= self.retire_after and not self.retired[satellite]:
                self.retired[satellite] = self.suspect[satellite] = True
                events.append((satellite, RETIRED))
            if self.suspect[satellite]:
                self.next_probe[satellite] = round_number + self.probe_every
        return events
