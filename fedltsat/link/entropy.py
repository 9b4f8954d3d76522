"""The `entropy` compressor: whole multiples of one step, entropy-coded (after Mitchell et al., 2022).

Steps come from a ladder that is the same for everyone, so the integers of several codes add up exactly.
A code is a varint that gives the rung, and then the integers.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fedltsat.link.bits import read_varint, varint
from fedltsat.link.codec import Codec, Vector
from fedltsat.link.integers import SHORT, Integers, read_integers, write_integers

RUNGS_IN_OCTAVE = 4  # The steps are 4, 5, 6 and 7 times a power of two.
# Up to here a long vector's step is a power of two, which gives the shortest sums. A dead zone takes up the slack.
POWERS_OF_TWO_UP_TO_BITS = 1.5
OCTAVES = 20  # From the greatest entry down to the finest step, which keeps an integer exact in float32.
SAMPLE = 2**16  # The step of a longer vector is chosen on this many of its entries.
TABLE_BYTES, TOLERANCE = 30, 1.05
CACHE_BYTES = 2**26
_NOT_FINITE = b""


def step_of(rung: int) -> float:
    return math.ldexp(RUNGS_IN_OCTAVE + rung % RUNGS_IN_OCTAVE, rung // RUNGS_IN_OCTAVE - 2)


@dataclass
class Entropy(Codec):
    """Spends about `bits` on each entry, on the step and the dead zone that then leave the least error."""

    bits: float

    def __post_init__(self) -> None:
        limits = np.finfo(self.dtype)
        self.rungs = range(RUNGS_IN_OCTAVE * (limits.minexp + 2), RUNGS_IN_OCTAVE * (limits.maxexp - 1))
        self.most = 2 ** min(limits.nmant - 2, 30)  # Such an integer, times a step, is still exact.
        # A code is read again for each sum that it is in.
        self._read = lru_cache(min(512, CACHE_BYTES // (4 * self.length)))(self._read_afresh)

    @property
    def size(self) -> int:
        return 2 + math.ceil(self.bits * self.length / 8)

    @property
    def adds(self) -> bool:
        return True

    def encode(self, vector: Vector) -> bytes:
        code = self._encode(vector, self.bits)
        # A few very large entries cost pcodec more than their entropy.
        excess = (len(code) - TABLE_BYTES) / self.size
        return self._encode(vector, self.bits / excess) if excess > TOLERANCE else code

    def decode(self, data: bytes, size: int) -> Vector:
        try:
            rung, integers = self._read(data)
        except ValueError:
            return np.full(self.length, np.nan, self.dtype)
        return np.asarray(integers.astype(self.dtype) * step_of(rung))

    def add(self, codes: Sequence[bytes], weights: Sequence[int] | None = None) -> bytes | None:
        total = np.zeros(self.length, np.int64)
        try:
            terms = [
                (rung, weight, code)
                for code, weight in zip(codes, weights or [1] * len(codes), strict=True)
                for rung, integers in [self._read(code)]
                if weight and integers.any()
            ]
        except ValueError:
            return None
        if not terms:
            return self._write(0, total.astype(np.int32))
        finest = _common_rung([rung for rung, _, _ in terms])
        for rung, weight, code in terms:
            factor = weight * step_of(rung) / step_of(finest)
            if finest not in self.rungs or factor > self.most:
                return None
            total += int(factor) * self._read(code)[1].astype(np.int64)
            if np.abs(total).max() > self.most:
                return None
        return self._write(finest, total.astype(np.int32))

    def _encode(self, vector: Vector, bits: float) -> bytes:
        sizes = np.abs(vector)
        greatest = float(sizes.max())
        if not greatest < step_of(self.rungs[-1]):
            return _NOT_FINITE
        if greatest < step_of(self.rungs[0]):
            return self._write(0, np.zeros(self.length, np.int32))
        octave = math.frexp(greatest)[1]
        sample = sizes if self.length <= SAMPLE else sizes[np.arange(SAMPLE) * 2654435761 % self.length]
        scaled = np.ldexp(np.sort(sample)[::-1].astype(np.float64), -octave)
        rung, count = _choose(scaled, bits)
        rung = min(max(rung + RUNGS_IN_OCTAVE * octave, self.rungs[0]), self.rungs[-1])

        least = math.ldexp(scaled[count - 1], octave) or greatest
        kept, tied = np.flatnonzero(sizes > least), np.flatnonzero(sizes == least)
        room = max(1, count * self.length // len(sample) - len(kept))
        kept = np.concatenate([kept, tied[:room]])
        integers = np.zeros(self.length, np.int32)
        integers[kept] = np.rint(vector[kept] / step_of(rung))
        return self._write(rung, integers)

    def _write(self, rung: int, integers: Integers) -> bytes:
        return varint(2 * abs(rung) + (rung < 0)) + write_integers(integers)

    def _read_afresh(self, code: bytes) -> tuple[int, Integers]:
        head, at = read_varint(code)
        rung = -(head // 2) if head % 2 else head // 2
        if rung not in self.rungs:
            raise ValueError("no such step")
        return rung, read_integers(code[at:], self.length)


def _common_rung(rungs: Sequence[int]) -> int:
    """The greatest step that divides all of these."""
    octave = min(rungs) // RUNGS_IN_OCTAVE
    divisor = math.gcd(*(RUNGS_IN_OCTAVE + r % RUNGS_IN_OCTAVE << r // RUNGS_IN_OCTAVE - octave for r in rungs))
    shift = 3 - divisor.bit_length()
    return RUNGS_IN_OCTAVE * (octave - shift) + (divisor << shift) - RUNGS_IN_OCTAVE


def _choose(sizes: Vector, bits: float) -> tuple[int, int]:
    """The rung, and how many entries to keep, for magnitudes below 1 in falling order.

    Plain rounding stalls at a bit or less: an entry just past half a step is left with as large an error as it
    had. A finer step, with only the greatest entries kept, lands near the least-squares scale of those.
    """
    budget = bits * len(sizes)
    coarse = bits <= POWERS_OF_TWO_UP_TO_BITS and len(sizes) > SHORT
    ladder = range(0, -RUNGS_IN_OCTAVE * OCTAVES, -RUNGS_IN_OCTAVE if coarse else -1)
    rising = -sizes

    def levels(rung: int) -> Vector:
        step = step_of(rung)
        return np.asarray(np.rint(sizes[: np.searchsorted(rising, -step / 2)] / step))

    def too_fine(rung: int) -> bool:
        return bool(_costs(levels(rung), len(sizes))[-1] > budget)

    def outcome(rung: int) -> tuple[float, int, int]:
        rounded = levels(rung)
        over = _costs(rounded, len(sizes)) > budget
        count = max(1, int(over.argmax()) - 1) if over.any() else max(1, len(rounded))
        sent = step_of(rung) * rounded[:count]
        return float((sent * (2 * sizes[: len(sent)] - sent)).sum()), rung, count

    first = bisect.bisect_left(ladder, True, key=too_fine)
    best = max(map(outcome, ladder[max(0, first - 1) : first + 1 + coarse]))
    if not coarse:
        rounded = np.maximum(1, np.rint(sizes[: best[2]] / step_of(best[1])))
        scale = (rounded * sizes[: best[2]]).sum() / (rounded * rounded).sum()
        nearest = min(ladder[first - 1 if first else 0 :][:8], key=lambda rung: abs(step_of(rung) - scale))
        best = max(best, outcome(nearest))
    return best[1:]


def _costs(levels: Vector, length: int) -> NDArray[np.float64]:
    """The bits that it takes to send none, one, two... of these levels, which fall, with zeros for the rest.

    That is the entropy of the levels' widths in bits, and then those bits, in which the sign replaces the leading 1.
    """
    widths = np.frexp(levels)[1]
    counts = np.arange(len(levels) + 1)
    seen = counts[:-1] - np.searchsorted(-widths, -widths)  # How many of the same width came before.
    table = _count_log_count(length)
    spent = np.concatenate([[0.0], np.cumsum(widths - (table[seen + 1] - table[seen]))])
    return np.asarray(spent + table[length] - table[length - counts])


@lru_cache(maxsize=4)
def _count_log_count(length: int) -> NDArray[np.float64]:
    """Rounded, so that every processor makes the same choice."""
    counts = np.arange(length + 1)
    return np.asarray(np.rint(1024 * counts * np.log2(np.maximum(counts, 1))) / 1024)
