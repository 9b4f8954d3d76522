"""What the ground half of an algorithm is given."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

# One vector, or a dict of them by name. Each algorithm knows which, so a union would only make it say so again.
Vectors: TypeAlias = Any


class _Columns(NamedTuple):
    satellites: list[int]
    vectors: Vectors
    samples: NDArray[np.int64]


class Updates(_Columns):
    """What the ground decoded: a row for each satellite that answered, in the order in which they count.

    As a tuple it is `(satellites, vectors, samples)`. The rest is read by name.

    Args:
        satellites: Their numbers, from 0.
        vectors: The `z` of each.
        samples: How many samples each holds.
        staleness: For each, how often the ground's model has changed since its `y` was sent. Default: 0.
        sent: The `y` that each decoded. A run gives it to every class that writes its own `absorb`.
        metrics: The numbers that each reported with its update. Default: none.

    Example:
        >>> updates = fedltsat.Updates([0, 3], np.ones((2, 4)), np.array([50, 70]), staleness=[2, 0])
        >>> satellites, vectors, samples = updates
        >>> updates.staleness
        array([2, 0])
    """

    staleness: NDArray[np.int64]
    sent: Vectors
    metrics: Sequence[Mapping[str, float]]

    def __new__(
        cls,
        satellites: list[int],
        vectors: Vectors,
        samples: NDArray[np.int64],
        staleness: Sequence[int] | NDArray[np.int64] | None = None,
        sent: Vectors = None,
        metrics: Sequence[Mapping[str, float]] | None = None,
    ) -> Self:
        self = super().__new__(cls, satellites, vectors, samples)
        self.staleness = np.zeros(len(satellites), np.int64) if staleness is None else np.asarray(staleness, np.int64)
        self.sent = sent
        self.metrics = [{} for _ in satellites] if metrics is None else metrics
        return self

    @classmethod
    def _make(cls, iterable: Iterable[Any]) -> Self:  # type: ignore[override]
        return cls(*iterable)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)
