"""Lossless codes for a vector of integers that are mostly 0.

pcodec comes near their entropy, after some 30 bytes of tables. A short vector cannot afford those, and goes as its
place among all the vectors like it (Cover's enumerative code).
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, wrapped

Integers = NDArray[np.int32]

SHORT = 1024
CHUNK = 2**18
WIDEST = 31
MOST_BYTES_EACH, MOST_TABLE_BYTES = 6, 2**12


def write_integers(integers: Integers) -> bytes:
    if not integers.any():
        return b""
    return _write_enumerated(integers) if len(integers) <= SHORT else _write_pcodec(integers)


def read_integers(data: bytes, length: int) -> Integers:
    """Raises ValueError for a damaged or oversized code. The memory that it takes follows from `length` alone."""
    if len(data) > MOST_BYTES_EACH * length + MOST_TABLE_BYTES * (1 + length // CHUNK):
        raise ValueError("the code is too long")
    if not data:
        return np.zeros(length, np.int32)
    return _read_enumerated(data, length) if length <= SHORT else _read_pcodec(data, length)


def _write_enumerated(integers: Integers) -> bytes:
    number = 0
    for digit, radix in reversed(list(_digits(integers.tolist()))):
        number = number * radix + digit
    return number.to_bytes((number.bit_length() + 7) // 8, "little")


def _digits(values: list[int]) -> Iterator[tuple[int, int]]:
    """For each width in bits: how many of the values are wider, which, and then the bits of those that are not."""
    width = 0
    while values:
        wider = [at for at, value in enumerate(values) if abs(value) >> width]
        yield len(wider), len(values) + 1
        yield _rank(wider), math.comb(len(values), len(wider))
        for value in values if width else ():
            if not abs(value) >> width:
                yield abs(value) - (value > 0) * 2 ** (width - 1), 2**width  # The sign replaces the leading 1.
        values, width = [values[at] for at in wider], width + 1


def _read_enumerated(data: bytes, length: int) -> Integers:
    number, integers, places = int.from_bytes(data, "little"), [0] * length, list(range(length))
    for width in range(WIDEST + 1):
        number, count = divmod(number, len(places) + 1)
        number, rank = divmod(number, math.comb(len(places), count))
        wider = [places[at] for at in _unrank(rank, len(places), count)]
        for place in sorted(set(places) - set(wider)) if width else ():
            number, bits = divmod(number, 2**width)
            integers[place] = -bits if bits >> width - 1 else bits + 2 ** (width - 1)
        if not (places := wider):
            break
    if places or number or not data[-1]:
        raise ValueError("the code is damaged")
    return np.array(integers, np.int32)


def _rank(chosen: Sequence[int]) -> int:
    """The place of these rising numbers in the combinatorial number system."""
    return sum(math.comb(number, count) for count, number in enumerate(chosen, 1))


def _unrank(rank: int, among: int, count: int) -> list[int]:
    chosen, ways = [], math.comb(among, count)
    while count:
        without = ways * (among - count) // among
        among -= 1
        if rank < without:
            ways = without
        else:
            chosen.append(among)
            rank, ways, count = rank - without, ways - without, count - 1
    return chosen[::-1]


def _write_pcodec(integers: Integers) -> bytes:
    config = ChunkConfig(mode_spec=ModeSpec.classic(), delta_spec=DeltaSpec.no_op())
    file = wrapped.FileCompressor()
    pieces = [file.write_header()]
    for at in range(0, len(integers), CHUNK):
        chunk = file.chunk_compressor(integers[at : at + CHUNK], config)
        pieces += [chunk.write_meta(), chunk.write_page(0)]
    return b"".join(pieces)


def _read_pcodec(data: bytes, length: int) -> Integers:
    integers = np.empty(length, np.int32)
    try:
        file, at = wrapped.FileDecompressor.new(data)
        for start in range(0, length, CHUNK):
            # Any other mode or delta coding would let the code say how much memory to take.
            if data[at : at + 1] != b"\0":
                raise ValueError("the code is damaged")
            chunk, used = file.chunk_decompressor(data[at:], "i32")
            page = integers[start : start + CHUNK]
            at += used + chunk.read_page_into(data[at + used :], len(page), page)[1]
    except RuntimeError as error:
        raise ValueError("the code is damaged") from error
    if at != len(data):
        raise ValueError("the code is too long")
    return integers
