"""Where the vectors of idle satellites are kept: in memory, or for a large model in files.

A file is named after its content and never changes, so equal vectors share one, and a checkpoint need only link to it.
"""

import hashlib
import os
import shutil
import uuid
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fedltsat.link.codec import Vector

BATCH_BYTES = 2**26  # Satellites are worked on together until their vectors take this much.
_PREFIX = ".vectors-"
_active: ContextVar["VectorFolder | None"] = ContextVar("vector_folder", default=None)


@dataclass(eq=False)
class StoredVector:
    """A vector in a file, which lasts as long as this object. `np.asarray` reads it."""

    path: Path
    dtype: np.dtype[Any]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Vector:
        return np.asarray(self.part(slice(None)), dtype)

    def __len__(self) -> int:
        return self.path.stat().st_size // self.dtype.itemsize

    def part(self, entries: slice) -> Vector:
        start, stop, _ = entries.indices(len(self))
        return np.fromfile(self.path, self.dtype, stop - start, offset=start * self.dtype.itemsize)


class VectorFolder:
    """Holds the files of a run's vectors, in a hidden folder that is made on first use. The caller holds the lock."""

    def __init__(self, run: Path) -> None:
        for stale in run.glob(f"{_PREFIX}*"):  # A process that was killed left it.
            shutil.rmtree(stale, ignore_errors=True)
        self.path = run / f"{_PREFIX}{uuid.uuid4().hex[:8]}"
        self._vectors: weakref.WeakValueDictionary[str, StoredVector] = weakref.WeakValueDictionary()
        self.close = weakref.finalize(self, _remove, self.path, os.getpid())

    def store(self, vector: Vector) -> StoredVector:
        vector = np.ascontiguousarray(vector)
        name = content_name(vector)
        if (stored := self._vectors.get(name)) is None:
            self._place(name).write_bytes(vector.data)
            stored = self._register(name, vector.dtype)
        return stored

    def adopt(self, source: Path) -> StoredVector:
        """The vector of a file that `store` once wrote, which may then be deleted."""
        if (stored := self._vectors.get(source.name)) is None:
            link_or_copy(source, self._place(source.name))
            stored = self._register(source.name, np.dtype(source.suffix[1:]))
        return stored

    def _place(self, name: str) -> Path:
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / name).unlink(missing_ok=True)
        return self.path / name

    def _register(self, name: str, dtype: np.dtype[Any]) -> StoredVector:
        stored = self._vectors[name] = StoredVector(self.path / name, dtype)
        weakref.finalize(stored, _remove, stored.path, os.getpid())
        return stored


class StoredRows:
    """A matrix with a file for each row. It is indexed by rows as an array is, and `np.asarray` reads it whole."""

    def __init__(self, rows: Sequence[StoredVector], folder: VectorFolder) -> None:
        self.rows, self.folder = list(rows), folder

    def __len__(self) -> int:
        return len(self.rows)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Vector:
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> Vector:
        """Some rows, or as `[rows, start:stop]` some columns of them."""
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        places = np.arange(len(self))[rows]
        if not places.ndim:
            return self.rows[int(places)].part(columns)
        result = np.empty((len(places), len(range(*columns.indices(self.shape[1])))), self.dtype)
        for row, at in zip(result, places.tolist(), strict=True):
            row[:] = self.rows[at].part(columns)
        return result

    def __setitem__(self, index: Any, vectors: Vector) -> None:
        places = np.atleast_1d(np.arange(len(self))[index]).tolist()
        stored = [self.folder.store(vector) for vector in np.atleast_2d(np.asarray(vectors, self.dtype))]
        for at, vector in zip(places, stored * len(places) if len(stored) == 1 else stored, strict=True):
            self.rows[at] = vector

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.rows[0].dtype

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.rows[0])


Kept: TypeAlias = Vector | StoredVector
Table: TypeAlias = Vector | StoredRows


@contextmanager
def storing_in(folder: VectorFolder | None) -> Iterator[None]:
    """Within this block `keep`, `keep_rows` and `vector_table` store there, or with None in memory."""
    token = _active.set(folder)
    try:
        yield
    finally:
        _active.reset(token)


def active_folder() -> VectorFolder | None:
    return _active.get()


def keep(vector: Vector) -> Kept:
    """A copy, which holds on to nothing that the vector was a part of."""
    folder = _active.get()
    return folder.store(vector) if folder else vector.copy()


def keep_rows(rows: Table) -> Table:
    if isinstance(rows, StoredRows) or not len(rows) or (folder := _active.get()) is None:
        return rows
    return StoredRows([folder.store(row) for row in rows], folder)


def vector_table(first: Vector, count: int) -> Table:
    """`count` rows that all begin as `first`."""
    folder = _active.get()
    return StoredRows([folder.store(first)] * count, folder) if folder and count else np.tile(first, (count, 1))


def gather(vectors: Sequence[Kept]) -> Vector:
    """The vectors as the rows of a matrix, read one at a time."""
    if not (vectors and isinstance(vectors[0], StoredVector)):
        return np.array(vectors)
    rows = np.empty((len(vectors), len(vectors[0])), vectors[0].dtype)
    for row, vector in zip(rows, vectors, strict=True):
        row[:] = np.asarray(vector)
    return rows


def batches(count: int, bytes_each: int) -> list[slice]:
    """Cuts `count` satellites into batches that are small enough to be in memory together."""
    most = max(1, BATCH_BYTES // max(1, bytes_each))
    return [slice(at, at + most) for at in range(0, count, most)]


def content_name(vector: NDArray[Any]) -> str:
    return f"{hashlib.sha256(vector.reshape(-1).view(np.uint8).data).hexdigest()[:32]}.{vector.dtype.name}"


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked worker's copy of the object does not own the file.
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
