"""Positions at any time, interpolated between samples of SGP4 to under a metre."""

from collections.abc import Sequence

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints, Satellite
from fedltsat.orbital.geometry.propagation import satellite_positions_km

STEP_MS = 120_000
STENCIL = np.arange(-3, 4)  # The samples around a time that its polynomial passes through.
FIT = np.linalg.inv(np.vander(STENCIL))
PAD = 4  # Samples beyond each end.


class Tracks:
    """Where these satellites are between two times, in the frame that turns with the Earth."""

    def __init__(self, satellites: Sequence[Satellite], start_ms: int, end_ms: int) -> None:
        self._first_ms = start_ms - PAD * STEP_MS
        times_ms = np.arange(self._first_ms, end_ms + (PAD + 1) * STEP_MS, STEP_MS, dtype=float)
        self.samples_km = satellite_positions_km(satellites, times_ms)

    def at(self, satellites: Ints, times_ms: Floats) -> Floats:
        """The position of each satellite at the time beside it, by row and axis."""
        around, weights = self._stencils(times_ms)
        return np.asarray(np.einsum("tka,tk->ta", self.samples_km[satellites[:, None], :, around], weights))

    def resampling(self, times_ms: Floats) -> Floats:
        """The matrix that takes `samples_km` to these times."""
        around, weights = self._stencils(times_ms)
        matrix = np.zeros((self.samples_km.shape[2], len(times_ms)))
        matrix[around, np.arange(len(times_ms))[:, None]] = weights
        return matrix

    def _stencils(self, times_ms: Floats) -> tuple[Ints, Floats]:
        steps = (times_ms - self._first_ms) / STEP_MS
        nearest = np.rint(steps).astype(np.int64)
        return nearest[:, None] + STENCIL, np.vander(steps - nearest, len(STENCIL)) @ FIT
