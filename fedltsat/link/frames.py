"""The bytes on the wire: version (1), kind (1), number (4), base (4), body, CRC-32 (4).

An exchange is a downlink frame and the uplink frame that answers it. The uplink's checksum also covers
the satellite's number and the downlink's checksum, so it fits no other exchange. That checksum is the
exchange's *tag*, and `base` is the tag of the exchange that this one builds on. The number is that of the
ground's dispatch, which always rises, and in synchronous mode is the round.
"""

import struct
import zlib
from collections.abc import Container
from enum import IntEnum
from typing import NamedTuple

VERSION = 1
_HEAD = struct.Struct("<BBII")
OVERHEAD_BYTES = _HEAD.size + 4


class Kind(IntEnum):
    # Downlink
    FOLLOW = 1  # Build on your latest exchange. It names no base, so it can be broadcast.
    RETRY = 2  # Build on the exchange `base`: the ground did not hear what you sent after it.
    REJOIN = 3  # Start again from these exact vectors.
    # Uplink
    UPDATE = 4
    SATURATED = 5  # An update whose quantiser had to clip.
    LOST = 6  # The satellite does not hold the base.
    DIVERGED = 7  # Its training gave numbers that are not finite.


DOWNLINK = frozenset({Kind.FOLLOW, Kind.RETRY, Kind.REJOIN})
UPDATES = frozenset({Kind.UPDATE, Kind.SATURATED})
UPLINK = UPDATES | {Kind.LOST, Kind.DIVERGED}
NEW_EPOCH = 0x80  # Added to FOLLOW or RETRY: the body also holds the exact vector from which the uplink's h restarts.


class FrameError(ValueError):
    """A frame was refused. The text is the reason."""


class Frame(NamedTuple):
    kind: int
    number: int
    base: int
    body: bytes
    checksum: int
    new_epoch: bool


def write_frame(kind: int, number: int, base: int, body: bytes, salt: int = 0) -> bytes:
    content = _HEAD.pack(VERSION, kind, number, base) + body
    return content + zlib.crc32(content, salt).to_bytes(4, "little")


def read_frame(data: bytes, kinds: Container[int], salt: int = 0) -> Frame:
    """The frame, if it is whole and of one of these kinds."""
    if len(data) < OVERHEAD_BYTES:
        raise FrameError("wrong length")
    version, kind, number, base = _HEAD.unpack_from(data)
    if version != VERSION:
        raise FrameError("unknown version")
    new_epoch = kind - NEW_EPOCH in (Kind.FOLLOW, Kind.RETRY)
    kind -= NEW_EPOCH * new_epoch
    if kind not in kinds:
        raise FrameError("unknown kind")
    checksum = checksum_of(data)
    if zlib.crc32(memoryview(data)[:-4], salt) != checksum:
        raise FrameError("wrong checksum")
    return Frame(kind, number, base, data[_HEAD.size : -4], checksum, new_epoch)


def number_of(data: bytes) -> int:
    return int(_HEAD.unpack_from(data)[2])


def checksum_of(data: bytes) -> int:
    return int.from_bytes(data[-4:], "little")


def reply_salt(satellite: int, downlink_checksum: int) -> int:
    return zlib.crc32(satellite.to_bytes(4, "little"), downlink_checksum)
