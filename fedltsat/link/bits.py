"""Small whole numbers packed into bytes, least significant bit first, a row at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]


def packed_size(count: int, width: int) -> int:
    return (count * width + 7) // 8


def pack(codes: NDArray[Any], width: int) -> Bytes:
    rows, count = codes.shape
    if 8 % width:
        bits = np.unpackbits(codes.astype("<u4")[..., None].view(np.uint8), axis=2, count=width, bitorder="little")
        return np.packbits(bits.reshape(rows, -1), axis=1, bitorder="little")
    lanes = 8 // width
    small = codes.astype(np.uint8)
    packed = small[:, ::lanes].copy()
    for lane in range(1, min(lanes, count)):
        part = small[:, lane::lanes]
        packed[:, : part.shape[1]] |= part << (lane * width)
    return packed


def unpack(packed: Bytes, count: int, width: int) -> NDArray[Any]:
    rows = len(packed)
    if 8 % width:
        bits = np.unpackbits(packed, axis=1, count=count * width, bitorder="little").reshape(rows, count, width)
        return np.asarray(bits @ (1 << np.arange(width, dtype=np.uint32)))
    lanes = 8 // width
    codes = np.empty((rows, packed.shape[1] * lanes), np.uint8)
    for lane in range(lanes):
        codes[:, lane::lanes] = (packed >> (lane * width)) & (2**width - 1)
    return codes[:, :count]


def varint(number: int) -> bytes:
    """A whole number from 0 up, seven bits to a byte, as in Protocol Buffers."""
    data = bytearray()
    while number > 0x7F:
        data.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*data, number])


def read_varint(data: bytes, at: int = 0) -> tuple[int, int]:
    """The number that begins at `at`, and where it ends. Raises ValueError if there is none."""
    number = 0
    for count, byte in enumerate(data[at : at + 9]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return number, at + count + 1
    raise ValueError("a number is cut short")


def with_length(data: bytes) -> bytes:
    return varint(len(data)) + data


def read_piece(data: bytes, at: int, size: int | None = None) -> tuple[bytes, int]:
    """`size` bytes, or else those that `with_length` wrote, and where they end. Raises ValueError if cut short."""
    if size is None:
        size, at = read_varint(data, at)
    if at + size > len(data):
        raise ValueError("a piece is cut short")
    return data[at : at + size], at + size
