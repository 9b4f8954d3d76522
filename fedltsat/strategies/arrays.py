"""Between Flower's records of named arrays and one flat vector."""

import math
import re
from collections.abc import Sequence

import numpy as np
from flwr.app import Array, ArrayRecord, RecordDict

from fedltsat.link.compressors import Vector

# What PyTorch, Keras and Flax call the statistics of a normalisation layer.
_STATISTICS = re.compile(r"(running|moving)_(mean|var)|num_batches_tracked|batch_stats")


def to_vector(record: ArrayRecord) -> Vector:
    """In float32, unless an array is in float64."""
    arrays = record.to_numpy_ndarrays()
    dtype = np.float64 if any(array.dtype == np.float64 for array in arrays) else np.float32
    return np.concatenate([array.ravel() for array in arrays], dtype=dtype)


def shaped_like(template: ArrayRecord, vector: Vector) -> ArrayRecord:
    record, at = ArrayRecord(), 0
    for name, array in template.items():
        part = vector[at : at + math.prod(array.shape)].reshape(array.shape)
        record[name] = Array(np.asarray(part if "float" in array.dtype else part.round(), array.dtype))
        at += part.size
    return record


def vector_records(
    template: ArrayRecord, flat: Vector, names: Sequence[str], key: str = "arrays"
) -> dict[str, ArrayRecord]:
    """A record for each of the named vectors, which lie end to end. With no names there is one."""
    keys = _record_keys(names, key)
    return {key: shaped_like(template, part) for key, part in zip(keys, np.split(flat, len(keys)), strict=True)}


def vectors_in(content: RecordDict, names: Sequence[str]) -> Vector:
    """The inverse of `vector_records`."""
    return np.concatenate([to_vector(content.array_records[key]) for key in _record_keys(names, "arrays")])


def statistics_in(record: ArrayRecord) -> set[str]:
    """The names of BatchNorm's statistics, which must not be compressed: a quantiser could make a variance negative.

    In a bare list, arrays have only numbers for names. There a layer's mean and variance come just before its count.
    """
    names, shapes = list(record), [tuple(array.shape) for array in record.values()]
    found = set(filter(_STATISTICS.search, names))
    for at in range(2, len(names)):
        is_count = names[at].isdigit() and math.prod(shapes[at]) == 1
        if is_count and len(shapes[at - 1]) == 1 and shapes[at - 1] == shapes[at - 2]:
            found.update(names[at - 2 : at + 1])
    return found


def _record_keys(names: Sequence[str], key: str) -> list[str]:
    return [key, *(f"{key}.{name}" for name in names[1:])]
