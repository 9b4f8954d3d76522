"""Error feedback around any codec.

| Mode  | Sends    | Receiver uses   | Sender keeps          |
|-------|----------|-----------------|-----------------------|
| none  | C(m)     | that            | nothing               |
| cache | C(m + c) | that            | c = m + c − C(m + c)  |
| delta | C(m − h) | h += C(m − h)   | the same h            |
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedltsat.link.bits import Bytes
from fedltsat.link.compressors import Codec, Seeds, Vector

MODES = ("none", "cache", "delta")


class Sent(NamedTuple):
    codes: Bytes
    memory: Vector
    saturated: NDArray[np.bool_]


@dataclass(frozen=True)
class Channel:
    """One direction of a link. Its memory, c or h, is a value that is passed in and returned."""

    codec: Codec
    feedback: str

    @property
    def shares_memory(self) -> bool:
        """Whether the receiver must hold what the sender holds."""
        return self.feedback == "delta"

    def first_memory(self, known_to_both: Vector) -> Vector:
        return known_to_both if self.shares_memory else np.zeros_like(known_to_both)

    def send(self, messages: Vector, memory: Vector, seeds: Seeds) -> Sent:
        if self.feedback == "cache":
            messages = messages + memory
        elif self.feedback == "delta":
            messages = messages - memory
        codes = self.codec.encode(messages, seeds)
        if self.feedback == "cache":
            memory = messages - self.receive(codes, memory)
        elif self.feedback == "delta":
            memory = self.receive(codes, memory)
        return Sent(codes, memory, self.codec.saturates(messages))

    def receive(self, codes: Bytes, memory: Vector) -> Vector:
        """What the receiver uses. With `delta` it is also the receiver's next memory."""
        decoded = self.codec.decode(codes)
        return memory + decoded if self.shares_memory else decoded
