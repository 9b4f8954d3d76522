"""A satellite's state as bytes: the same format in Flower's context, in a checkpoint and on disk."""

import struct
from collections.abc import Iterable, MutableMapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fedltsat.errors import InputError
from fedltsat.link.storage import StoredRows, Table, keep_rows

# Format 1 has the same layout. Where the update is a model, its row for the uplink holds no residual.
FORMAT = 2
# Format, bytes in a number, rows, length of a row; then the tag and the number of each of two snapshots.
_HEAD = struct.Struct("<HHIQIIII")


class Snapshot(NamedTuple):
    tag: int
    number: int
    rows: Table


@dataclass(frozen=True)
class SnapshotStore:
    """Keeps each satellite's two snapshots in any mapping from text to bytes.

    Snapshots whose rows are in files are kept as a list: the header, and the rows of each.
    """

    shelf: MutableMapping[str, Any]

    def load(self, satellite: int, residual_row: int | None = None) -> list[Snapshot] | None:
        """`residual_row` says which row holds the uplink's residual, if one does."""
        state = self.shelf.get(str(satellite))
        if state is None:
            return None
        version, itemsize, rows, length, *marks = _HEAD.unpack_from(state[0] if isinstance(state, list) else state)
        if version not in (1, FORMAT):
            raise InputError(
                f"Satellite state in format {version} is not one that this version reads. Upgrade fedltsat."
            )
        both: Any = state[1:] if isinstance(state, list) else None
        if both is None:
            both = np.frombuffer(state, f"<f{itemsize}", offset=_HEAD.size).reshape(2, rows, length)
        if version == 1 and residual_row is not None:
            both = both.copy()
            both[:, residual_row] = 0
        return [Snapshot(marks[0], marks[1], both[0]), Snapshot(marks[2], marks[3], both[1])]

    def save(self, satellite: int, snapshots: list[Snapshot]) -> None:
        old, new = snapshots
        head = _HEAD.pack(FORMAT, new.rows.dtype.itemsize, *new.rows.shape, old.tag, old.number, new.tag, new.number)
        in_files = isinstance(new.rows, StoredRows) and isinstance(self.shelf, dict)
        state = [head, keep_rows(old.rows) if in_files else old.rows, new.rows]
        self.shelf[str(satellite)] = state if in_files else as_bytes(state)

    def acknowledge(self, satellites: Iterable[int]) -> None:
        """Free the files of each older snapshot. Only a simulation can know that the ground has the newer one."""
        for satellite in satellites:
            if isinstance(self.shelf.get(str(satellite)), list) and (held := self.load(satellite)):
                self.save(satellite, [held[-1], held[-1]])


def as_bytes(state: bytes | list[Any]) -> bytes:
    """A satellite's state, with its rows read in if they are in files."""
    if isinstance(state, bytes):
        return state
    return b"".join([state[0], *(np.asarray(rows).tobytes() for rows in state[1:])])
