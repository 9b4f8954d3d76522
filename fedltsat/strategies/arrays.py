"""Between Flower's records of named arrays and one flat vector."""

import math

import numpy as np
from flwr.app import Array, ArrayRecord

from fedltsat.link.compressors import Vector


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
