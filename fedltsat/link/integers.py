"""Lossless codes for a vector of integers that are mostly 0.

pcodec comes near their entropy, after some 30 bytes of tables. A few integers go shorter as Elias-gamma run lengths.
"""

import numpy as np
from numpy.typing import NDArray
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, wrapped

Integers = NDArray[np.int32]

GAMMA, PCODEC = 0, 1
MOST_FOR_GAMMA = 256  # Integers other than 0.
CHUNK = 2**18
MOST_BYTES_EACH, MOST_TABLE_BYTES = 6, 2**12


def write_integers(integers: Integers) -> tuple[int, bytes]:
    """The coder that gives the shorter code, and that code."""
    if np.count_nonzero(integers) > MOST_FOR_GAMMA:
        return PCODEC, _write_pcodec(integers)
    gamma = _write_gamma(integers)
    other = _write_pcodec(integers) if len(gamma) > 30 else gamma
    return (PCODEC, other) if len(other) < len(gamma) else (GAMMA, gamma)


def read_integers(coder: int, data: bytes, length: int) -> Integers:
    """Raises ValueError for a damaged or oversized code. The memory that it takes follows from `length` alone."""
    if len(data) > MOST_BYTES_EACH * length + MOST_TABLE_BYTES * (1 + length // CHUNK):
        raise ValueError("the code is too long")
    return _read_pcodec(data, length) if coder == PCODEC else _read_gamma(data, length)


def _write_gamma(integers: Integers) -> bytes:
    """For each integer but 0: the distance from the last, its magnitude, and its sign."""
    places = np.flatnonzero(integers)
    words, last = [], -1
    for place, value in zip(places.tolist(), integers[places].tolist(), strict=True):
        words += [f"{number:0{2 * number.bit_length() - 1}b}" for number in (place - last, abs(value))]
        words.append("1" if value < 0 else "0")
        last = place
    text = "".join(words)
    return (int(text or "0", 2) << -len(text) % 8).to_bytes((len(text) + 7) // 8, "big")


def _read_gamma(data: bytes, length: int) -> Integers:
    if len(data) > 16 * MOST_FOR_GAMMA:
        raise ValueError("the code is too long")
    text = f"{int.from_bytes(data, 'big'):0{8 * len(data)}b}" if data else ""
    integers, at, place = np.zeros(length, np.int32), 0, -1
    while (one := text.find("1", at)) >= 0:
        at = 2 * one - at + 1
        place += int(text[one:at], 2)
        one = text.index("1", at)
        at = 2 * one - at + 2
        value = int(text[one : at - 1], 2)
        if at > len(text) or place >= length or value >= 2**31:
            raise ValueError("the code is damaged")
        integers[place] = -value if text[at - 1] == "1" else value
    if len(text) - at >= 8:
        raise ValueError("the code is too long")
    return integers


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
