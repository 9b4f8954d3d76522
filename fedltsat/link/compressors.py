"""The built-in compressors, and the specifications that name them."""

import re
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedltsat.errors import InputError, log
from fedltsat.files.plugins import make_part, names_part
from fedltsat.files.specs import Parameter, parse_spec
from fedltsat.link.bits import Bytes, pack, packed_size, unpack
from fedltsat.link.codec import Codec, Compressor, FixedCodec, Seeds
from fedltsat.link.codec import Vector as Vector
from fedltsat.link.entropy import Entropy
from fedltsat.link.own_compressor import OwnCodec
from fedltsat.rng import draw
from fedltsat.settings import Settings


class Exact(FixedCodec):
    """No compression."""

    @property
    def size(self) -> int:
        return self.length * self.dtype.itemsize

    def pack(self, vectors: Vector, seeds: Seeds | None = None) -> Bytes:
        return self._to_bytes(vectors)

    def unpack(self, codes: Bytes) -> Vector:
        return self._to_numbers(codes)


@dataclass
class Uniform(FixedCodec):
    """The paper's quantiser, Δ⌊(x − min)/Δ + 0.5⌋ + min, clipped to its range as a finite code must be."""

    levels: int
    low: float
    high: float

    def __post_init__(self) -> None:
        self.step = (self.high - self.low) / self.levels
        self.width = self.levels.bit_length()

    @property
    def size(self) -> int:
        return packed_size(self.length, self.width)

    def pack(self, vectors: Vector, seeds: Seeds) -> Bytes:
        return pack(np.floor((vectors - self.low) / self.step + 0.5).clip(0, self.levels), self.width)

    def unpack(self, codes: Bytes) -> Vector:
        levels = unpack(codes, self.length, self.width)
        return np.where(levels <= self.levels, self.step * levels + self.low, np.nan).astype(self.dtype)

    def saturates(self, vectors: Vector) -> NDArray[np.bool_]:
        return np.asarray(((vectors < self.low - self.step / 2) | (vectors > self.high + self.step / 2)).any(axis=1))


@dataclass
class Adaptive(FixedCodec):
    """Uniform between the least and the greatest value of each block, so its error scales with its input."""

    bits: int
    block: int

    def __post_init__(self) -> None:
        self.starts = np.arange(0, self.length, self.block)
        self.widths = np.diff(self.starts, append=self.length)
        self.range_bytes = 2 * len(self.starts) * self.dtype.itemsize
        self.levels = 2**self.bits - 1

    @property
    def size(self) -> int:
        return self.range_bytes + packed_size(self.length, self.bits)

    def pack(self, vectors: Vector, seeds: Seeds) -> Bytes:
        low = np.minimum.reduceat(vectors, self.starts, axis=1)
        step = (np.maximum.reduceat(vectors, self.starts, axis=1) - low) / self.levels
        scaled = (vectors - self._spread(low)) / self._spread(np.where(step > 0, step, 1))
        codes = pack(np.minimum(scaled + 0.5, self.levels), self.bits)
        return np.concatenate([self._to_bytes(low), self._to_bytes(step), codes], axis=1)

    def unpack(self, codes: Bytes) -> Vector:
        ranges = self._to_numbers(codes[:, : self.range_bytes])
        low, step = ranges[:, : len(self.starts)], ranges[:, len(self.starts) :]
        levels: Vector = unpack(codes[:, self.range_bytes :], self.length, self.bits).astype(self.dtype)
        return levels * self._spread(step) + self._spread(low)

    def _spread(self, per_block: Vector) -> Vector:
        return per_block.repeat(self.widths, axis=1)


@dataclass
class Sparse(FixedCodec):
    """Keeps some entries and zeroes the rest. `values` codes the entries that are kept."""

    values: FixedCodec

    @property
    @abstractmethod
    def index_bytes(self) -> int: ...

    @abstractmethod
    def choose(self, vectors: Vector, seeds: Seeds) -> tuple[NDArray[np.intp], Bytes]:
        """The kept indices in rising order, and the bytes that tell the receiver of them."""

    @abstractmethod
    def indices(self, codes: Bytes) -> NDArray[np.intp]: ...

    @property
    def size(self) -> int:
        return self.index_bytes + self.values.size

    def pack(self, vectors: Vector, seeds: Seeds) -> Bytes:
        kept, told = self.choose(vectors, seeds)
        return np.concatenate([told, self.values.pack(np.take_along_axis(vectors, kept, 1), seeds)], axis=1)

    def unpack(self, codes: Bytes) -> Vector:
        kept = self.indices(codes[:, : self.index_bytes])
        vectors = np.zeros((len(codes), self.length), self.dtype)
        np.put_along_axis(vectors, kept % self.length, self.values.unpack(codes[:, self.index_bytes :]), 1)
        vectors[(kept >= self.length).any(axis=1)] = np.nan
        return vectors

    def saturates(self, vectors: Vector) -> NDArray[np.bool_]:
        return self.values.saturates(vectors)

    def _greatest(self, scores: NDArray[Any]) -> NDArray[np.intp]:
        cut = self.length - self.values.length
        return np.sort(np.argpartition(scores, cut, axis=1)[:, cut:], axis=1)


class Rand(Sparse):
    """The paper's rand-d. A seed stands in for the indices."""

    @property
    def index_bytes(self) -> int:
        return 4

    def choose(self, vectors: Vector, seeds: Seeds) -> tuple[NDArray[np.intp], Bytes]:
        told = seeds().astype("<u4")[:, None].view(np.uint8)
        return self.indices(told), told

    def indices(self, codes: Bytes) -> NDArray[np.intp]:
        return self._greatest(draw(codes.copy().view("<u4"), np.arange(self.length)))


@dataclass
class Top(Sparse):
    """Keeps the largest in magnitude. Indices go as a list or as a bitmap, whichever is shorter."""

    def __post_init__(self) -> None:
        self.width = max(1, (self.length - 1).bit_length())
        self.bitmap = self.length < self.values.length * self.width

    @property
    def index_bytes(self) -> int:
        return packed_size(self.length, 1) if self.bitmap else packed_size(self.values.length, self.width)

    def choose(self, vectors: Vector, seeds: Seeds) -> tuple[NDArray[np.intp], Bytes]:
        kept = self._greatest(np.abs(vectors))
        if not self.bitmap:
            return kept, pack(kept, self.width)
        marks = np.zeros(vectors.shape, np.uint8)
        np.put_along_axis(marks, kept, 1, 1)
        return kept, pack(marks, 1)

    def indices(self, codes: Bytes) -> NDArray[np.intp]:
        if not self.bitmap:
            return unpack(codes, self.values.length, self.width).astype(np.intp)
        marks = unpack(codes, self.length, 1)
        sound = marks.sum(axis=1) == self.values.length
        kept = np.full((len(codes), self.values.length), self.length)
        kept[sound] = np.nonzero(marks[sound])[1].reshape(-1, self.values.length)
        return kept


_SPARSIFIERS: dict[str, type[Rand | Top]] = {"rand": Rand, "top": Top}
_PARAMETERS = {
    "none": {},
    "uniform": {
        "levels": Parameter(10, 1, 2**24),
        "min": Parameter(-1.0, -1e30, 1e30),
        "max": Parameter(1.0, -1e30, 1e30),
    },
    "adaptive": {"bits": Parameter(4, 1, 16), "block": Parameter(256, 2, 2**31)},
    "entropy": {"bits": Parameter(1.0, 0.05, 16)},
    "rand": {"fraction": Parameter(0.2, 1e-9, 1)},
    "top": {"fraction": Parameter(0.1, 1e-9, 1)},
}


def warn_of_saturation(side: str) -> None:
    log.warning(f"{side}.compressor saturates: some values lie outside its min and max, and are clipped.")


def codec_for(settings: Settings, side: str, length: int, dtype: np.dtype[Any]) -> Codec:
    """The codec of the `uplink` or the `downlink`."""
    direction = getattr(settings, side)
    place = f"{side}.compressor"
    return make_codec(direction.compressor, length, dtype, place, settings.run.modules, direction.arguments())


def make_codec(
    spec: str,
    length: int,
    dtype: np.dtype[Any],
    place: str = "compressor",
    folder: str | None = None,
    arguments: Mapping[str, Any] | None = None,
) -> Codec:
    """The codec for a specification such as `top:fraction=0.1+adaptive:bits=4` or `module:Class`."""
    own = find_compressor(spec, place, folder, arguments)
    return _built_in(spec, length, dtype, place) if own is None else OwnCodec(length, dtype, own, place)


def find_compressor(
    spec: str, place: str, folder: str | None = None, arguments: Mapping[str, Any] | None = None
) -> Compressor | None:
    """The user's compressor, if it is one. This checks all that can be checked without the model."""
    if names_part(spec) and spec.partition(":")[0].strip() not in _PARAMETERS:
        return make_part(spec, Compressor, place, folder, arguments)  # type: ignore[type-abstract]
    _built_in(spec, 1, np.dtype(float), place)
    return None


def _built_in(spec: str, length: int, dtype: np.dtype[Any], place: str) -> Codec:
    first, *rest = re.split(r"\+(?=\s*[a-zA-Z])", spec, maxsplit=1)
    name, numbers = parse_spec(first, _PARAMETERS, place)
    if name in _SPARSIFIERS:
        values = _built_in(rest[0] if rest else "none", max(1, round(numbers["fraction"] * length)), dtype, place)
        if isinstance(values, FixedCodec) and not isinstance(values, Sparse):
            return _SPARSIFIERS[name](length, dtype, values)
    if rest:
        raise InputError(f"{place}: a chain is rand or top, then uniform or adaptive, as in top+adaptive.")
    if name == "uniform":
        if numbers["min"] >= numbers["max"]:
            raise InputError(f"{place}: min must be less than max.")
        return Uniform(length, dtype, int(numbers["levels"]), numbers["min"], numbers["max"])
    if name == "adaptive":
        return Adaptive(length, dtype, int(numbers["bits"]), int(numbers["block"]))
    if name == "entropy":
        return Entropy(length, dtype, numbers["bits"])
    return Exact(length, dtype)
