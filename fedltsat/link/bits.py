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
