"""The bytes of a mission's messages, from the number of weights and the settings of the links."""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from fedltsat.errors import InputError, log
from fedltsat.link.bits import varint
from fedltsat.link.codec import Codec, Vector
from fedltsat.link.compressors import codec_for
from fedltsat.link.feedback import Channel
from fedltsat.link.frames import OVERHEAD_BYTES
from fedltsat.link.protocol import Link
from fedltsat.link.sums import TAGS_BYTES
from fedltsat.settings import Settings
from fedltsat.settings.sections.tasks import Logistic

# The built-in strategies that send more than one vector: how many go to space, and how many to ground.
VECTORS = {"scaffold": (2, 2)}
# What cannot be had from a formula is measured on vectors of noise, of at most this length.
PROBE_LENGTH = 4096
USUAL_SAMPLES = 1000  # A sum lists its members' samples, in two bytes each for anything from 128 to 16,383.


class Messages:
    """`model_bytes` and `update_bytes` are whole frames. If given, they stand in for what the links would make."""

    def __init__(
        self, settings: Settings, weights: int, model_bytes: int | None = None, update_bytes: int | None = None
    ) -> None:
        task, self._settings, self.weights = settings.task, settings, weights
        # The bundled convex task has doubles. Any other model is taken for a network.
        is_logistic = isinstance(task, Logistic) and (task.features == weights or task.data is not None)
        self.dtype = np.dtype("float64" if is_logistic else "float32")
        self._samples = task.samples if isinstance(task, Logistic) and is_logistic else USUAL_SAMPLES
        down, up = (
            Channel(codec_for(settings, side, weights, self.dtype), getattr(settings, side).feedback)
            for side in ("downlink", "uplink")
        )
        zero = np.zeros((), self.dtype)
        first_model, first_update = (
            np.broadcast_to(zero, count * weights) for count in VECTORS.get(settings.strategy.name, (1, 1))
        )
        self.link = link = Link(down, up, first_model, first_update)
        self.model_bytes, self.update_bytes = model_bytes or link.downlink_bytes, update_bytes or link.uplink_bytes
        self._growth: dict[tuple[str, int], float] = {}

        if min(self.model_bytes, self.update_bytes) <= OVERHEAD_BYTES:
            raise InputError(f"A message must be longer than its header and checksum, {OVERHEAD_BYTES} bytes.")
        if settings.strategy.is_plugin and not (model_bytes and update_bytes):
            log.warning(
                f"A plan does not load strategy {settings.strategy.name}, and takes it to send one vector each way."
                " If it sends more, give --model-bytes and --update-bytes."
            )
        for side, channel, given in (("downlink", down, model_bytes), ("uplink", up, update_bytes)):
            if channel.codec.fixed_size is None and not given:
                log.warning(f"{side}.compressor: its sizes depend on the data, so the plan takes the usual one.")

    @cached_property
    def drawn_for_each(self) -> bool:
        """Whether the same change, coded for two satellites, gives two messages."""
        codec, noise = self._probe("downlink", 1)
        first, second = codec.encode_rows(noise.repeat(2, axis=0), lambda: np.array([1, 2], np.uint64))
        return first != second

    def catch_up_bytes(self, runs: Collection[int]) -> int:
        """The frame of `shared` feedback that carries so many messages, in runs that may each be added up."""
        fresh, adds, body = self.link.exact_down.size, self.link.down.codec.adds, self.model_bytes - OVERHEAD_BYTES
        code = body - len(varint(body - len(varint(body)))) - 1  # Less the body's length, and the code's age.
        size = sum(math.ceil(code * self._grown("downlink", run)) + (1 if adds else run) for run in runs)
        return OVERHEAD_BYTES + len(varint(size)) + size if size <= fresh else self.fresh_start_bytes

    @cached_property
    def fresh_start_bytes(self) -> int:
        """The frame of `shared` feedback for one that has missed so much that the exact model is shorter."""
        size = 1 + self.link.exact_down.size
        return OVERHEAD_BYTES + len(varint(size)) + size

    def sum_bytes(self, members: Collection[int]) -> int:
        """What a relay sends for the updates of these satellites."""
        count, link = len(members), self.link
        listing = len(varint(count)) + sum(TAGS_BYTES + len(varint(m) + varint(self._samples)) + 1 for m in members)
        vector = link.exact_up.size
        if link.up.codec.adds:
            vector = min(vector, math.ceil((self.update_bytes - OVERHEAD_BYTES) * self._grown("uplink", count)))
        return min(count * self.update_bytes, OVERHEAD_BYTES + listing + vector) if count > 1 else self.update_bytes

    def _grown(self, side: str, count: int) -> float:
        """How many times the size of one message it takes to send so many, added up if they add."""
        if count == 1 or not (self.link.up if side == "uplink" else self.link.down).codec.adds:
            return count
        if (side, count) not in self._growth:
            codec, noise = self._probe(side, count)
            codes = codec.encode_rows(noise, lambda: np.arange(count, dtype=np.uint64))
            singly = sum(map(len, codes))
            self._growth[side, count] = count * min(1, len(codec.add(codes) or bytes(singly)) / singly)
        return self._growth[side, count]

    def _probe(self, side: str, rows: int) -> tuple[Codec, Vector]:
        codec = (self.link.up if side == "uplink" else self.link.down).codec
        length = min(self.weights, PROBE_LENGTH)
        if (codec := getattr(codec, "part", codec)).length > length:
            codec = codec_for(self._settings, side, length, self.dtype)
        rng = np.random.default_rng(0)
        scales = 2 ** rng.random((rows, 1))  # Real codes differ in their steps, which lengthens a sum.
        return codec, (scales * rng.standard_normal((rows, length))).astype(self.dtype)
