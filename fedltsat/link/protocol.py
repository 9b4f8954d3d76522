"""What both ends of a link must agree on before the first frame, and the bodies of their frames."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from fedltsat.link.bits import read_piece, varint, with_length
from fedltsat.link.codec import Parts, Vector
from fedltsat.link.compressors import Exact
from fedltsat.link.feedback import Channel
from fedltsat.link.frames import OVERHEAD_BYTES, UPDATES, Frame, FrameError, Kind
from fedltsat.link.notes import Note, read_note


class Body(NamedTuple):
    """A frame's content, in the order that it is sent. Any piece may be empty."""

    code: bytes  # In a REJOIN, the exact y.
    update: bytes  # The exact update of a REJOIN or of a new epoch.
    statistics: bytes
    note: Note


@dataclass(eq=False)
class Link:
    """The two channels, and the values that both ends start from.

    A message may be several vectors of the codec's length, laid end to end. Each then has its own code and feedback.
    """

    down: Channel
    up: Channel
    first_model: Vector
    first_update: Vector
    seed: int = 0
    # An update that begins with a model lies nearer the y just received than the satellite's last update.
    update_near_model: bool = False
    # BatchNorm's statistics ride behind the code, uncompressed: a quantiser could make a variance negative.
    statistics_length: int = 0
    # With `shared` feedback, one frame serves all the members of a dispatch, however many messages each has missed.
    one_broadcast: bool = False
    # A sum in orbit counts each update as often as its satellite has samples.
    weighted_sums: bool = False

    def __post_init__(self) -> None:
        self.length, self.dtype = self.down.codec.length, self.first_model.dtype
        self.down, self.up = _in_parts(self.down, len(self.first_model)), _in_parts(self.up, len(self.first_update))
        self.exact = Exact(self.length, self.dtype)
        self.exact_down, self.exact_up = (Exact(side.codec.length, self.dtype) for side in (self.down, self.up))
        self.statistics = Exact(self.statistics_length, self.dtype)
        self.is_shared = self.down.feedback == "shared"
        self.keeps_residual = self.update_near_model and self.up.shares_memory
        # Whether a satellite's last update means anything for its next.
        self.builds_on_update = not self.update_near_model or self.exact_up.length > self.length
        self._down_size = None if self.is_shared else self.down.codec.fixed_size
        self._up_size, self._statistics_size = self.up.codec.fixed_size, self.statistics.size

    @cached_property
    def first_tag(self) -> int:
        """Ends that start from different models disagree on this, and so find out."""
        return zlib.crc32(self.first_update.tobytes(), zlib.crc32(self.first_model.tobytes()))

    @property
    def downlink_bytes(self) -> int:
        """The usual size of a frame. A real one may have any."""
        size = self.down.codec.size
        if self.is_shared:  # Its age goes before the code.
            size += 1 + (len(varint(size)) if self.down.codec.fixed_size is None else 0)
        return self._frame_bytes(size, Kind.FOLLOW)

    @property
    def uplink_bytes(self) -> int:
        return self._frame_bytes(self.up.codec.size, Kind.UPDATE)

    @property
    def uncompressed_uplink_bytes(self) -> int:
        return OVERHEAD_BYTES + self.exact_up.size + self.statistics.size

    def write_body(self, kind: int, code: bytes, update: bytes, statistics: bytes, note: bytes) -> bytes:
        return b"".join([with_length(code) if self._code_size(kind) is None else code, update, statistics, note])

    def read_body(self, frame: Frame) -> Body:
        has_update = frame.new_epoch or (frame.kind == Kind.REJOIN and self.builds_on_update)
        try:
            code, at = read_piece(frame.body, 0, self._code_size(frame.kind))
            update, at = read_piece(frame.body, at, self.exact_up.size) if has_update else (b"", at)
            statistics, at = read_piece(frame.body, at, self._statistics_size)
            return Body(code, update, statistics, read_note(frame.body[at:]))
        except ValueError:
            raise FrameError("wrong length") from None

    def _frame_bytes(self, code: int, kind: int) -> int:
        length = len(varint(code)) if self._code_size(kind) is None else 0
        return OVERHEAD_BYTES + length + code + self.statistics.size

    def _code_size(self, kind: int) -> int | None:
        if kind in UPDATES:
            return self._up_size
        return self.exact_down.size if kind == Kind.REJOIN else self._down_size


def _in_parts(channel: Channel, length: int) -> Channel:
    codec = channel.codec
    return channel if length == codec.length else Channel(Parts(length, codec.dtype, codec), channel.feedback)
