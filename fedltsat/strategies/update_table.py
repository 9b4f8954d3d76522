"""The ground's record of every satellite's latest update."""

from collections.abc import Sequence

import numpy as np

from fedltsat.link.compressors import Vector


class UpdateTable:
    """Holds û_i, and keeps their sum as it goes, so that a round costs the same for any fleet.

    A retired satellite keeps its row but does not count, until it is heard from again.
    """

    def __init__(self, first: Vector, satellites: int) -> None:
        self.latest = np.tile(first, (satellites, 1))
        self.counted = np.ones(satellites, bool)
        self.total: Vector = first.astype(np.float64) * satellites

    def record(self, satellites: Sequence[int], updates: Vector) -> None:
        rows = np.asarray(satellites)
        self.total = self.total + (updates.astype(np.float64) - self.latest[rows] * self.counted[rows, None]).sum(
            axis=0
        )
        self.latest[rows], self.counted[rows] = updates, True

    def retire(self, satellite: int) -> None:
        if self.counted[satellite] and np.count_nonzero(self.counted) > 1:
            self.total = self.total - self.latest[satellite]
            self.counted[satellite] = False

    def mean(self) -> Vector:
        return (self.total / np.count_nonzero(self.counted)).astype(self.latest.dtype)

    def trimmed_mean(self, trim: float) -> Vector:
        """The mean of each entry, without this share of its greatest and of its least values. 0.5 is the median."""
        rows = np.sort(self.latest[self.counted], axis=0)
        cut = min(int(trim * len(rows)), (len(rows) - 1) // 2)
        return np.asarray(rows[cut : len(rows) - cut].mean(axis=0))
