"""A satellite's state as bytes: the same format in Flower's context, in a checkpoint and on disk."""

import struct
from collections.abc import MutableMapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fedltsat.errors import InputError
from fedltsat.link.compressors import Vector

FORMAT = 1
# Format, bytes in a number, rows, length of a row; then the tag and the round of each of two snapshots.
_HEAD = struct.Struct("<HHIQIIII")


class Snapshot(NamedTuple):
    tag: int
    round: int
    rows: Vector


@dataclass(frozen=True)
class SnapshotStore:
    """Keeps each satellite's two snapshots in any mapping from text to bytes."""

    shelf: MutableMapping[str, Any]

    def load(self, satellite: int) -> list[Snapshot] | None:
        data = self.shelf.get(str(satellite))
        if data is None:
            return None
        version, itemsize, rows, length, *marks = _HEAD.unpack_from(data)
        if version != FORMAT:
            raise InputError(
                f"Satellite state in format {version} is not one that this version reads. Upgrade fedltsat."
            )
        both = np.frombuffer(data, f"<f{itemsize}", offset=_HEAD.size).reshape(2, rows, length)
        return [Snapshot(marks[0], marks[1], both[0]), Snapshot(marks[2], marks[3], both[1])]

    def save(self, satellite: int, snapshots: list[Snapshot]) -> None:
        old, new = snapshots
        head = _HEAD.pack(FORMAT, new.rows.itemsize, *new.rows.shape, old.tag, old.round, new.tag, new.round)
        self.shelf[str(satellite)] = b"".join([head, old.rows.tobytes(), new.rows.tobytes()])
