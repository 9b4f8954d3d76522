"""How long bytes take on a contact. Forecasts and bookings both ask here."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fedltsat.orbital.bodies import Floats

NEVER = 2**62
# A payload is not split to fill a gap shorter than this.
MIN_PIECE_MS = 1000
# A rate that follows the range is held for this long, at what the worse end of the step allows.
RATE_STEP_MS = 2000


class Capacity:
    """A contact whose rate, in bit/s, does not change."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.least_ms = max(MIN_PIECE_MS, math.ceil(8000 / rate))

    def usable_from(self, time_ms: int) -> int:
        return time_ms

    def transmit_ms(self, start_ms: int, size: int) -> int:
        return math.ceil(8000 * size / self.rate)

    def bytes_in(self, start_ms: int, length_ms: int) -> int:
        return int(length_ms * self.rate / 8000)


class VaryingCapacity(Capacity):
    """A pass whose rate follows the range. `rate` is its mean, and `rates_at` gives it at any times."""

    def __init__(self, rate: float, rise_ms: int, set_ms: int, rates_at: Callable[[Floats], Floats]) -> None:
        super().__init__(rate)
        self._rise_ms, self._set_ms, self._rates_at = rise_ms, set_ms, rates_at

    def usable_from(self, time_ms: int) -> int:
        rates = self._rates
        step = next((at for at in range((time_ms - self._rise_ms) // RATE_STEP_MS, len(rates)) if rates[at]), None)
        return NEVER if step is None else max(time_ms, self._rise_ms + step * RATE_STEP_MS)

    def transmit_ms(self, start_ms: int, size: int) -> int:
        needed = self._bytes_by(start_ms) + size
        step = max(bisect_left(self._carried, needed) - 1, 0)
        if step == len(self._rates):
            return NEVER
        within_ms = (needed - self._carried[step]) / (self._rates[step] or 1)
        return max(1, math.ceil(self._rise_ms - start_ms + step * RATE_STEP_MS + within_ms))

    def bytes_in(self, start_ms: int, length_ms: int) -> int:
        return int(self._bytes_by(start_ms + length_ms) - self._bytes_by(start_ms) - 1e-3)

    def _bytes_by(self, time_ms: int) -> float:
        step, within_ms = divmod(time_ms - self._rise_ms, RATE_STEP_MS)
        return self._carried[step] + within_ms * self._rates[step] if step < len(self._rates) else self._carried[-1]

    @cached_property
    def _rates(self) -> list[float]:
        """In bytes a millisecond, for each step. Most passes are never used, so this waits until one is."""
        edges_ms = np.arange(self._rise_ms, self._set_ms + RATE_STEP_MS, RATE_STEP_MS, dtype=float)
        rates = self._rates_at(edges_ms)
        return list((np.minimum(rates[:-1], rates[1:]) / 8000).tolist())

    @cached_property
    def _carried(self) -> list[float]:
        return [0.0, *(np.cumsum(self._rates) * RATE_STEP_MS).tolist()]
