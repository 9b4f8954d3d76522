"""The tables that grow as a run goes."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from fedltsat.errors import InputError
from fedltsat.files.table import csv_cell, csv_text
from fedltsat.files.times import iso
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.orbital.network.timetable import BROADCAST, Hop
from fedltsat.records.folder import FAULTS, ROUNDS, TRANSFERS


class RoundRow(NamedTuple):
    round: int
    mission_seconds: float
    bytes_up: int
    bytes_down: int
    error: float | None
    accuracy: float | None
    loss: float | None
    answered: int


_HEADERS = {
    ROUNDS: ",".join(RoundRow._fields),
    TRANSFERS: "round,satellite,direction,from,to,start,end,bytes",
    FAULTS: "round,satellite,event",
}
_MILLISECONDS = [f"{ms:03}Z" for ms in range(1000)]


class Tables:
    """Appends to the tables. `lengths` are those of a checkpoint: whatever came after it is cut away."""

    def __init__(
        self, folder: Path, contacts: ContactPlan, lengths: Mapping[str, int] | None, with_transfers: bool
    ) -> None:
        names = [name for name in _HEADERS if with_transfers or name != TRANSFERS]
        for name, length in (lengths or {}).items():
            if not (folder / name).exists() or (folder / name).stat().st_size < length:
                raise InputError(f"{folder / name}: is shorter than when the checkpoint was made. Restore it first.")
        self._files = {name: (folder / name).open("ab") for name in lengths or names}
        for name, file in self._files.items():
            file.truncate(lengths[name] if lengths else 0)
            if not lengths:
                file.write(_HEADERS[name].encode() + b"\n")
        self._ids = [str(satellite.id) for satellite in contacts.satellites]
        self._owners = dict(enumerate(self._ids)) | {BROADCAST: ""}
        self._ends = self._ids + [csv_cell(station.name) for station in reversed(contacts.stations)]

    def add(self, row: RoundRow, hops: Sequence[Hop], faults: Sequence[tuple[int, str]]) -> None:
        if TRANSFERS in self._files:
            owners, ends, number = self._owners, self._ends, row.round
            lines = [
                f"{number},{owners[owner]},{direction},{ends[sender]},{ends[receiver]},"
                f"{_second(start // 1000)}{_MILLISECONDS[start % 1000]},"
                f"{_second(end // 1000)}{_MILLISECONDS[end % 1000]},{size}\n"
                for start, end, owner, direction, sender, receiver, size in hops
            ]
            self._files[TRANSFERS].write("".join(lines).encode())
        if faults:
            self._files[FAULTS].write(csv_text((row.round, self._ids[at], event) for at, event in faults).encode())
        self._files[ROUNDS].write((",".join("" if cell is None else str(cell) for cell in row) + "\n").encode())
        self._files[ROUNDS].flush()

    def commit(self) -> dict[str, int]:
        """Make the tables durable, and return their lengths."""
        for file in self._files.values():
            file.flush()
            os.fsync(file.fileno())
        return {name: os.fstat(file.fileno()).st_size for name, file in self._files.items()}

    def close(self) -> None:
        for file in self._files.values():
            with suppress(OSError):  # A full disk has been reported already.
                file.close()


@lru_cache(maxsize=256)
def _second(unix_seconds: int) -> str:
    return iso(unix_seconds * 1000).removesuffix("000Z")
