"""A message's content as bytes: as Flower serialises it, and with its arrays compressed if that is asked for."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from flwr.app import Array, ArrayRecord, RecordDict
from flwr.common.constant import SType
from flwr.common.serde import recorddict_from_proto, recorddict_to_proto
from flwr.proto.recorddict_pb2 import RecordDict as ProtoRecordDict
from numpy.typing import NDArray

from fedltsat.errors import log
from fedltsat.link.codec import Codec, Vector
from fedltsat.link.compressors import codec_for, warn_of_saturation
from fedltsat.link.feedback import Channel
from fedltsat.settings import Settings
from fedltsat.strategies.arrays import statistics_in

Memory = Mapping[Hashable, Vector]  # The feedback of one direction of one link. It is replaced, and never changed.
_OLDER_API = re.compile(r"^(fit|evaluate|getparameters)(ins|res)\.")
_RESIDUAL, _CODE = "residual", "*"


def to_bytes(content: RecordDict) -> bytes:
    return bytes(recorddict_to_proto(content).SerializeToString(deterministic=True))


def from_bytes(data: bytes) -> RecordDict:
    return recorddict_from_proto(ProtoRecordDict.FromString(data))


class Coded(NamedTuple):
    """What is transmitted, the content that the receiver makes of it, and the memory if it is acknowledged."""

    sent: bytes
    received: bytes
    memory: Memory


class Weights(NamedTuple):
    """The arrays of a record that may be compressed, which go as one vector."""

    record: str
    arrays: dict[str, NDArray[Any]]

    @property
    def layout(self) -> Hashable:
        return tuple((name, array.shape) for name, array in self.arrays.items())

    def vector(self) -> Vector:
        arrays = self.arrays.values()
        return np.concatenate([array.ravel() for array in arrays], dtype=np.result_type(np.float32, *arrays))


class Coder:
    """The `uplink` or the `downlink`. It plays both ends, and the receiver uses only what the code decodes to."""

    def __init__(self, settings: Settings, side: str) -> None:
        self._settings, self._side, direction = settings, side, getattr(settings, side)
        self.is_on, self._feedback = direction.compresses, direction.feedback
        self._codecs: dict[tuple[int, np.dtype[Any]], Codec] = {}

    def code(self, data: bytes, memory: Memory, seed: int, answers: bytes = b"") -> Coded:
        """`answers` is the content that a reply answers, as its satellite received it."""
        if not self.is_on:
            return Coded(data, data, memory)
        sent = from_bytes(data)
        if not (compressible := list(weights_in(sent))):
            return Coded(data, data, memory)
        received, memory = from_bytes(data), dict(memory)
        models = defaultdict(list)
        for weights in weights_in(from_bytes(answers)):
            models[weights.layout].append(weights.vector())
        for place, weights in enumerate(compressible):
            vector = weights.vector()
            key = _OLDER_API.sub("", weights.record), weights.layout, vector.dtype
            if not np.isfinite(vector).all():
                log.warning(f"The record {weights.record!r} holds numbers that are not finite, so it goes whole.")
            elif self._side == "downlink" and self._feedback == "delta" and key not in memory:
                memory[key] = vector  # It goes whole: a model that began as a coarse copy would stay one.
            else:
                code, decoded = self._send(vector, key, memory, models[weights.layout], seed + place)
                _replace(sent.array_records[weights.record], received.array_records[weights.record], weights, decoded)
                sent.array_records[weights.record][_CODE] = Array("", (), "", code)
        return Coded(to_bytes(sent), to_bytes(received), memory)

    def _send(
        self, vector: Vector, key: Hashable, memory: dict[Hashable, Vector], models: list[Vector], seed: int
    ) -> tuple[bytes, Vector]:
        """The code, after a byte that says what it is the difference from, and what the receiver makes of it."""
        if (kind := (len(vector), vector.dtype)) not in self._codecs:
            self._codecs[kind] = codec_for(self._settings, self._side, *kind)
        channel, seeds = Channel(self._codecs[kind], self._feedback), lambda: np.array([seed], np.uint64)
        zeros = np.zeros_like(vector)
        known = [*(model.astype(vector.dtype) for model in models[:255]), memory.get(key, zeros)]
        # A trained model lies nearest the model that it was trained from, and a gradient does not.
        nearest = int(np.argmin([np.linalg.norm(vector - other) for other in known])) if channel.shares_memory else -1
        base, residual = known[nearest][None], memory.pop((key, _RESIDUAL), zeros)[None]
        if 0 <= nearest < len(known) - 1:
            result, key = channel.send_near(vector[None], base, residual, seeds), (key, _RESIDUAL)
        else:
            result = channel.send(vector[None], base, seeds)
        if result.saturated.any():
            warn_of_saturation(self._side)
        memory[key] = result.memory[0]
        return bytes([max(0, nearest)]) + result.codes[0], channel.receive(result.codes, base)[0]


def weights_in(content: RecordDict) -> Iterator[Weights]:
    """Integers, lone numbers and BatchNorm's statistics stay exact."""
    for record, arrays in content.array_records.items():
        readable = {name: array.numpy() for name, array in arrays.items() if array.stype == SType.NUMPY and array.data}
        exact = statistics_in(arrays)
        floats = {
            name: array
            for name, array in readable.items()
            if array.dtype.kind == "f" and array.size > 1 and name not in exact
        }
        if floats:
            yield Weights(record, floats)


def _replace(sent: ArrayRecord, received: ArrayRecord, weights: Weights, decoded: Vector) -> None:
    """Each array's name, type and shape are still sent."""
    at = 0
    for name, array in weights.arrays.items():
        sent[name] = Array(str(array.dtype), array.shape, "", b"")
        received[name] = Array(decoded[at : at + array.size].reshape(array.shape).astype(array.dtype))
        at += array.size
