"""Error feedback around any codec.

| Mode   | Sends    | Receiver uses   | Sender keeps                |
|--------|----------|-----------------|-----------------------------|
| none   | C(m)     | that            | nothing                     |
| cache  | C(m + c) | that            | c = m + c − C(m + c)        |
| delta  | C(m − h) | h += C(m − h)   | the same h                  |
| shared | C(m − h) | h += C(m − h)   | one h for all its receivers |
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedltsat.link.codec import Codec, Seeds, Vector

MODES = ("none", "cache", "delta")  # For either direction. Only a downlink can be `shared`.


class Sent(NamedTuple):
    codes: list[bytes]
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
        return self.feedback in ("delta", "shared")

    def first_memory(self, known_to_both: Vector) -> Vector:
        return known_to_both if self.shares_memory else np.zeros_like(known_to_both)

    def send(self, messages: Vector, memory: Vector, seeds: Seeds) -> Sent:
        if self.feedback == "cache":
            messages = messages + memory
        elif self.shares_memory:
            messages = messages - memory
        codes = self.codec.encode_rows(messages, seeds)
        if self.feedback == "cache":
            memory = messages - self.receive(codes, memory)
        elif self.shares_memory:
            memory = self.receive(codes, memory)
        return Sent(codes, memory, self.codec.saturates(messages))

    def send_near(self, messages: Vector, models: Vector, memory: Vector, seeds: Seeds) -> Sent:
        """`delta` for messages that begin with a model trained from `models`, which takes the place of h there.

        That part of the memory holds what the code dropped, to go with the next message.
        """
        near = np.s_[:, : models.shape[1]]
        changes = messages - with_models(memory, models)
        changes[near] += memory[near]
        codes = self.codec.encode_rows(changes, seeds)
        decoded = self.codec.decode_rows(codes)
        return Sent(codes, with_models(memory + decoded, changes[near] - decoded[near]), self.codec.saturates(changes))

    def receive(self, codes: Sequence[bytes], memory: Vector) -> Vector:
        """What the receiver uses. With `delta` it is also the receiver's next memory."""
        decoded = self.codec.decode_rows(codes)
        return memory + decoded if self.shares_memory else decoded


def with_models(rows: Vector, models: Vector) -> Vector:
    """The rows, with `models` in place of their first part."""
    return models if rows.shape == models.shape else np.hstack([models, rows[:, models.shape[1] :]])
