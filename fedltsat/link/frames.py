"""The bytes on the wire: version (1), kind (1), round (4), base (4), body, CRC-32 (4).

An exchange is a downlink frame and the uplink frame that answers it. The uplink's checksum also covers
the satellite's number and the downlink's checksum, so it fits no other exchange. That checksum is the
exchange's *tag*, and `base` is the tag of the exchange that this one builds on.
"""

import struct
import zlib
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


class FrameError(ValueError):
    """A frame was refused. The text is the reason."""


class Frame(NamedTuple):
    kind: int
    round: int
    base: int
    body: bytes
    checksum: int


def write_frame(kind: Kind, round_number: int, base: int, body: bytes, salt: int = 0) -> bytes:
    content = _HEAD.pack(VERSION, kind, round_number, base) + body
    return content + zlib.crc32(content, salt).to_bytes(4, "little")


def read_frame(data: bytes, body_sizes: dict[Kind, int], salt: int = 0) -> Frame:
    """The frame, if it is whole and of a kind that `body_sizes` lists."""
    if len(data) < OVERHEAD_BYTES:
        raise FrameError("wrong length")
    version, kind, round_number, base = _HEAD.unpack_from(data)
    if version != VERSION:
        raise FrameError("unknown version")
    if kind not in body_sizes:
        raise FrameError("unknown kind")
    if len(data) != OVERHEAD_BYTES + body_sizes[kind]:
        raise FrameError("wrong length")
    checksum = checksum_of(data)
    if zlib.crc32(data[:-4], salt) != checksum:
        raise FrameError("wrong checksum")
    return Frame(kind, round_number, base, data[_HEAD.size : -4], checksum)


def checksum_of(data: bytes) -> int:
    return int.from_bytes(data[-4:], "little")


def reply_salt(satellite: int, downlink_checksum: int) -> int:
    return zlib.crc32(satellite.to_bytes(4, "little"), downlink_checksum)
