"""The ground's record of every satellite's latest update."""

from collections.abc import Sequence

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.link.storage import batches, vector_table


class UpdateTable:
    """Holds û_i, and keeps their sum as it goes, so that a round costs the same for any fleet.

    A retired satellite keeps its row but does not count, until it is heard from again.
    """

    def __init__(self, first: Vector, satellites: int) -> None:
        self.latest = vector_table(first, satellites)
        self.counted = np.ones(satellites, bool)
        self.total: Vector = first.astype(np.float64) * satellites

    def record(self, satellites: Sequence[int], updates: Vector) -> None:
        rows, so_far = np.asarray(satellites), 0.0
        for batch in batches(len(rows), self.total.nbytes):
            change = updates[batch].astype(np.float64)
            change -= self.latest[rows[batch]] * self.counted[rows[batch], None]
            change[0] += so_far  # The rows add in the same order however they are cut into batches.
            so_far = change.sum(axis=0)
        self.total = self.total + so_far
        self.latest[rows], self.counted[rows] = updates, True

    def retire(self, satellite: int) -> None:
        if self.counted[satellite] and np.count_nonzero(self.counted) > 1:
            self.total = self.total - self.latest[satellite]
            self.counted[satellite] = False

    def level(self) -> None:
        """Set every row to the mean."""
        self.latest[:] = mean = self.mean()
        self.total = mean.astype(np.float64) * np.count_nonzero(self.counted)

    def mean(self) -> Vector:
        return (self.total / np.count_nonzero(self.counted)).astype(self.latest.dtype)

    def trimmed_mean(self, trim: float) -> Vector:
        """The mean of each entry, without this share of its greatest and of its least values. 0.5 is the median."""
        count, result = int(self.counted.sum()), np.empty(len(self.total), self.latest.dtype)
        cut = min(int(trim * count), (count - 1) // 2)
        for columns in batches(len(result), count * result.itemsize):
            result[columns] = np.sort(self.latest[self.counted, columns], axis=0)[cut : count - cut].mean(axis=0)
        return result
