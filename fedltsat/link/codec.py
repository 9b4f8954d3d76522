"""What a compressor is, and the form in which a link uses one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fedltsat.link.bits import Bytes, read_piece, with_length
from fedltsat.rng import draw

Vector = NDArray[np.floating[Any]]  # One vector, or one in each row.
Seeds = Callable[[], NDArray[np.uint64]]  # A seed for each row. Few codecs need them, so they come on request.


class Compressor(ABC):
    """Turns a vector into bytes and back. Subclass it, and name the class in `uplink.compressor` or its twin.

    The link adds error feedback, a header and a checksum, and charges each message at the size that it has.
    Arguments of the constructor are settings: `module:Class:share=0.1`, or `uplink.share=0.1`.

    One object codes for many satellites, and the receiver has another, so keep nothing from call to call.
    NumPy's global generator, and any generator that is an attribute, is seeded afresh for each message.

    Example:
        >>> class Half(fedltsat.Compressor):
        ...     def encode(self, vector):
        ...         return vector.astype("float16").tobytes()
        ...
        ...     def decode(self, data, size):
        ...         return np.frombuffer(data, "float16")
        >>> Half().decode(Half().encode(np.array([0.5, 3.0])), 2).tolist()
        [0.5, 3.0]
    """

    @abstractmethod
    def encode(self, vector: Vector) -> bytes:
        """Any number of bytes for a flat vector, which has the model's precision: float32 or float64.

        Args:
            vector: What is to be sent, with any error feedback already in it.
        """

    @abstractmethod
    def decode(self, data: bytes, size: int) -> ArrayLike:
        """The `size` numbers that the bytes stand for. The same bytes must always give the same numbers.

        Args:
            data: What `encode` returned.
            size: The length of the vector that it was given.
        """


@dataclass
class Codec(Compressor):
    """A compressor for vectors of `length` entries of `dtype`. A code that no encoder made decodes to NaN."""

    length: int
    dtype: np.dtype[Any]

    @property
    @abstractmethod
    def size(self) -> int:
        """The usual number of bytes for one vector."""

    @property
    def fixed_size(self) -> int | None:
        """The size of every code, if they are all alike and so need not say."""
        return None

    def encode_rows(self, vectors: Vector, seeds: Seeds) -> list[bytes]:
        return [self.encode(vector) for vector in vectors]

    def decode_rows(self, codes: Sequence[bytes]) -> Vector:
        return np.array([self.decode(code, self.length) for code in codes], self.dtype)

    def saturates(self, vectors: Vector) -> NDArray[np.bool_]:
        """Which rows hold a value that the code cannot reach."""
        return np.zeros(len(vectors), bool)

    @property
    def adds(self) -> bool:
        """Whether `add` is of any use."""
        return False

    def add(self, codes: Sequence[bytes], weights: Sequence[int] | None = None) -> bytes | None:
        """One code for the exact sum of what these decode to, or None if there is none."""
        return None


class RowCodec(Codec):
    """Works on many vectors at once, which is faster for small ones."""

    @abstractmethod
    def encode_rows(self, vectors: Vector, seeds: Seeds) -> list[bytes]: ...

    @abstractmethod
    def decode_rows(self, codes: Sequence[bytes]) -> Vector: ...

    def encode(self, vector: Vector) -> bytes:
        return self.encode_rows(vector[None], lambda: draw(0))[0]

    def decode(self, data: bytes, size: int) -> Vector:
        return np.asarray(self.decode_rows([data])[0])


class FixedCodec(RowCodec):
    """Every code has `size` bytes, so that many of them make a matrix."""

    @abstractmethod
    def pack(self, vectors: Vector, seeds: Seeds) -> Bytes: ...

    @abstractmethod
    def unpack(self, codes: Bytes) -> Vector: ...

    @property
    def fixed_size(self) -> int:
        return self.size

    def encode_rows(self, vectors: Vector, seeds: Seeds) -> list[bytes]:
        return [row.tobytes() for row in self.pack(vectors, seeds)]

    def decode_rows(self, codes: Sequence[bytes]) -> Vector:
        return self.unpack(np.frombuffer(b"".join(codes), np.uint8).reshape(len(codes), self.size))

    def _to_bytes(self, numbers: Vector) -> Bytes:
        return np.ascontiguousarray(numbers, self.dtype.newbyteorder("<")).view(np.uint8)

    def _to_numbers(self, codes: Bytes) -> Vector:
        return codes.copy().view(self.dtype.newbyteorder("<"))


@dataclass
class Parts(RowCodec):
    """Several vectors laid end to end. Each is coded by itself, with its own scale, choice and seed."""

    part: Codec

    def __post_init__(self) -> None:
        self.count = self.length // self.part.length

    @property
    def size(self) -> int:
        return self.count * self.part.size

    @property
    def fixed_size(self) -> int | None:
        return None if self.part.fixed_size is None else self.size

    @property
    def adds(self) -> bool:
        return self.part.adds

    def encode_rows(self, vectors: Vector, seeds: Seeds) -> list[bytes]:
        codes = self.part.encode_rows(
            vectors.reshape(-1, self.part.length), lambda: draw(seeds()[:, None], np.arange(self.count)).ravel()
        )
        return [self._join(codes[at : at + self.count]) for at in range(0, len(codes), self.count)]

    def decode_rows(self, codes: Sequence[bytes]) -> Vector:
        vectors = np.full((len(codes), self.length), np.nan, self.dtype)
        for vector, pieces in zip(vectors, map(self._cut, codes), strict=True):
            if pieces:
                vector[:] = self.part.decode_rows(pieces).ravel()
        return vectors

    def saturates(self, vectors: Vector) -> NDArray[np.bool_]:
        return np.asarray(self.part.saturates(vectors.reshape(-1, self.part.length)).reshape(-1, self.count).any(1))

    def add(self, codes: Sequence[bytes], weights: Sequence[int] | None = None) -> bytes | None:
        sums = [self.part.add(pieces, weights) for pieces in zip(*map(self._cut, codes), strict=False)]
        whole = [code for code in sums if code is not None]
        return self._join(whole) if len(whole) == self.count else None

    def _join(self, pieces: Sequence[bytes]) -> bytes:
        return b"".join(map(with_length, pieces) if self.fixed_size is None else pieces)

    def _cut(self, code: bytes) -> list[bytes]:
        """The code of each part, or nothing if they are not all there."""
        pieces, at = [], 0
        with suppress(ValueError):
            for _ in range(self.count):
                piece, at = read_piece(code, at, self.part.fixed_size)
                pieces.append(piece)
        return pieces if (len(pieces), at) == (self.count, len(code)) else []
