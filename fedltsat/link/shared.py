"""`shared` feedback (after EF21-P): one h for the fleet, and the ways to catch up with it.

A *version* of h is the number of the dispatch that made it. A catch-up is a row of codes, each after the age of the
version that it builds on. The age 0 marks a fresh start, and h itself follows.
"""

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from fedltsat.link.bits import read_piece, read_varint, varint, with_length
from fedltsat.link.codec import Codec, Seeds, Vector
from fedltsat.link.compressors import Exact

# The ground remembers this many messages, and for codes that add, this many times the size of a fresh start.
MOST_MESSAGES, MOST_FRESH_STARTS = 512, 4
HEADROOM_BITS = 4


class _Message(NamedTuple):
    base: int  # The version that it builds on.
    code: bytes
    exact: bool  # Adding it to h needed no rounding, so it may be added to its neighbours first.


def first_shared(codec: Codec, model: Vector) -> Vector:
    """The first h. For codes that add it gives up the model's last few bits, so that adding to it is exact."""
    if not codec.adds:
        return model
    grain = math.ldexp(1, math.frexp(max(1, np.abs(model).max()))[1] + HEADROOM_BITS - np.finfo(model.dtype).nmant - 2)
    return np.asarray(np.rint(model / grain) * grain)


class SharedModel:
    """The ground's h, and the latest messages that led to it."""

    def __init__(self, codec: Codec, model: Vector) -> None:
        self.codec, self.exact = codec, Exact(codec.length, codec.dtype)
        self.vector, self.version = first_shared(codec, model), 0
        self.messages: list[_Message] = []

    def advance(self, number: int, model: Vector, seeds: Seeds, oldest_held: int) -> bool:
        """Move h toward the model, and say whether the code saturated."""
        change = (model - self.vector)[None]
        codes = self.codec.encode_rows(change, seeds)
        before, step = self.vector, self.codec.decode_rows(codes)[0]
        self.vector = before + step
        exact = self.codec.adds and ((self.vector - before == step) & (self.vector - step == before)).all()
        self.messages.append(_Message(self.version, codes[0], bool(exact)))
        self.version = number

        self.messages = [message for message in self.messages[-MOST_MESSAGES:] if message.base >= oldest_held]
        room = self.exact.size * (MOST_FRESH_STARTS if self.codec.adds else 1)
        while sum(len(message.code) for message in self.messages) > room:
            del self.messages[0]
        return bool(self.codec.saturates(change).any())

    def catch_up(self, versions: Sequence[int]) -> bytes:
        """The shortest way to h that serves satellites with any of these versions."""
        bases = [message.base for message in self.messages]
        if set(versions) <= set(bases):
            cuts = sorted({bisect.bisect_left(bases, version) for version in versions} | {len(bases)})
            data = b"".join(piece for start, end in pairwise(cuts) for piece in self._pieces(self.messages[start:end]))
            if len(data) <= self.exact.size:
                return data
        return varint(0) + self.exact.encode(self.vector)

    def state_dict(self) -> dict[str, Any]:
        return {"vector": self.vector, "version": self.version, "messages": [list(each) for each in self.messages]}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        self.vector, self.version = state["vector"], state["version"]
        self.messages = [_Message(*each) for each in state["messages"]]

    def _pieces(self, messages: Sequence[_Message]) -> Iterator[bytes]:
        """The messages, or the sum of a run of them where that is shorter."""
        for exact, group in groupby(messages, lambda message: message.exact):
            run = list(group)
            ways = [b"".join(self._piece(message.base, message.code) for message in run)]
            if exact and len(run) > 1 and (total := self.codec.add([message.code for message in run])) is not None:
                ways.append(self._piece(run[0].base, total))
            yield min(ways, key=len)

    def _piece(self, base: int, code: bytes) -> bytes:
        return varint(self.version - base) + (with_length(code) if self.codec.fixed_size is None else code)


def follow(codec: Codec, data: bytes, number: int, version: int, held: Vector) -> Vector | None:
    """The h of dispatch `number`, for a satellite that holds this version. None if the catch-up does not serve it."""
    vector, at = None, 0
    try:
        while at < len(data):
            age, at = read_varint(data, at)
            if age == 0:
                exact = Exact(codec.length, codec.dtype)
                return exact.decode(read_piece(data, at, exact.size)[0], exact.length)
            code, at = read_piece(data, at, codec.fixed_size)
            if vector is not None or number - age == version:
                vector = (held if vector is None else vector) + codec.decode_rows([code])[0]
    except ValueError:
        return None
    return vector
