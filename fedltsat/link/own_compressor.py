"""A user's `Compressor`, seeded for each message and checked on each call."""

from dataclasses import dataclass

import numpy as np

from fedltsat.errors import InputError, RunError, log
from fedltsat.link.codec import Codec, Compressor, Seeds, Vector


@dataclass
class OwnCodec(Codec):
    """Tries the compressor once on noise, which finds most mistakes before the run and gives the usual size."""

    compressor: Compressor
    place: str

    def __post_init__(self) -> None:
        self.name = f"{self.place}: {type(self.compressor).__name__}"
        noise = np.random.default_rng(0).standard_normal(self.length).astype(self.dtype)
        try:
            code, again = (self.encode(noise) for _ in range(2))
            decoded = self.decode(code, self.length)
            if not np.isfinite(decoded).all():
                raise InputError(f"{self.name}.decode returned numbers that are not finite.")
            if not np.array_equal(decoded, self.decode(code, self.length)):
                raise InputError(f"{self.name}.decode gave two answers for the same bytes, so the ends would differ.")
        except RunError as error:
            raise InputError(str(error)) from None
        if code != again:
            log.warning(
                f"{self.name}.encode keeps state or draws unseeded numbers, so a run cannot be repeated or resumed"
                " to the same bytes. Draw from numpy.random's functions, or from a generator that is an attribute."
            )
        self._size = len(code)

    @property
    def size(self) -> int:
        return self._size

    def encode_rows(self, vectors: Vector, seeds: Seeds) -> list[bytes]:
        return [self.encode(vector, seed) for vector, seed in zip(vectors, seeds().tolist(), strict=True)]

    def encode(self, vector: Vector, seed: int = 0) -> bytes:
        if not np.isfinite(vector).all():
            vector = np.zeros_like(vector)  # The run reports the divergence, and the compressor is not to blame.
        for generator in getattr(self.compressor, "__dict__", {}).values():
            if isinstance(generator, np.random.Generator):
                generator.bit_generator.state = type(generator.bit_generator)(seed).state
        others = np.random.get_state()  # noqa: NPY002
        np.random.seed(seed % 2**32)  # noqa: NPY002
        try:
            code: object = self.compressor.encode(vector.copy())
        finally:
            np.random.set_state(others)  # noqa: NPY002
        if not isinstance(code, bytes | bytearray | memoryview):
            raise RunError(f"{self.name}.encode must return bytes, and returned {type(code).__name__}.")
        return bytes(code)

    def decode(self, data: bytes, size: int) -> Vector:
        result = self.compressor.decode(data, size)
        try:
            vector = np.asarray(result)
        except (TypeError, ValueError, RuntimeError):
            vector = np.asarray(None)
        if vector.dtype.kind not in "fiub":
            raise RunError(f"{self.name}.decode must return real numbers, and returned {type(result).__name__}.")
        if vector.shape != (size,):
            raise RunError(
                f"{self.name}.decode must return the shape ({size},), and returned {vector.shape}."
                f" The vector that was encoded held {self.dtype}."
            )
        return vector.astype(self.dtype)
