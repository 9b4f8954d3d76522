"""The tables that grow as a run goes."""

import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from fedltsat.errors import InputError
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_cell, csv_text
from fedltsat.files.times import iso
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.orbital.network.hops import GROUND, SEVERAL
from fedltsat.orbital.schedule.exchange import Round
from fedltsat.orbital.spacecraft.battery import Reading
from fedltsat.records.folder import FAULTS, POWER, ROUNDS, SATELLITES, TRANSFERS, UPDATES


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
    UPDATES: "round,satellite,sent,received,trained,arrived,staleness",
    POWER: "satellite,time,charge_wh,sunlit",
}
DETAILS = (TRANSFERS, UPDATES, POWER)  # The long tables, which the runs of a study leave out.
_MILLISECONDS = [f"{ms:03}Z" for ms in range(1000)]


class Tables:
    """Appends to the tables. `lengths` are those of a checkpoint: whatever came after it is cut away."""

    def __init__(
        self, folder: Path, contacts: ContactPlan, lengths: Mapping[str, int], left_out: Collection[str]
    ) -> None:
        for name, length in lengths.items():
            if not (folder / name).exists() or (folder / name).stat().st_size < length:
                raise InputError(f"{folder / name}: is shorter than when the checkpoint was made. Restore it first.")
        if lengths and TRANSFERS not in lengths:  # A study's run stays as lean as it began.
            left_out = {*left_out, *DETAILS}
        self._files = {name: (folder / name).open("ab") for name in _HEADERS if name in lengths or name not in left_out}
        for name, file in self._files.items():
            file.truncate(lengths.get(name, 0))
            if name not in lengths:
                file.write(_HEADERS[name].encode() + b"\n")
        self._ids = [str(satellite.id) for satellite in contacts.satellites]
        self._owners = dict(enumerate(self._ids)) | {SEVERAL: ""}
        self._stations = [csv_cell(station.name) for station in contacts.stations]

    def add(self, ended: Round, row: RoundRow | None = None) -> None:
        ids, owners, stations, number = self._ids, self._owners, self._stations, ended.number
        self._write(
            TRANSFERS,
            (
                f"{number},{owners[owner]},{direction},{stations[station] if sender == GROUND else ids[sender]},"
                f"{stations[station] if receiver == GROUND else ids[receiver]},{_time(start)},{_time(end)},{size}\n"
                for start, end, owner, direction, sender, receiver, station, size in ended.hops
            ),
        )
        self._write(
            UPDATES,
            (
                f"{number},{ids[e.satellite]},{_time(e.sent_ms)},{_time(e.received_ms)},{_time(e.trained_ms)},"
                f"{_time(e.arrived_ms)},{e.staleness}\n"
                for e in ended.absorbed
            ),
        )
        self.add_readings(ended.readings)
        if ended.faults:
            self._write(FAULTS, [csv_text((number, ids[at], event) for at, event in ended.faults)])
        if row:
            self.add_row(row)

    def add_row(self, row: RoundRow) -> None:
        self._write(ROUNDS, [",".join("" if cell is None else str(cell) for cell in row), "\n"])
        self._files[ROUNDS].flush()

    def add_readings(self, readings: Iterable[tuple[int, Reading]]) -> None:
        lines = (f"{self._ids[at]},{_time(ms)},{charge_wh:.6f},{lit:d}\n" for at, (ms, charge_wh, lit) in readings)
        self._write(POWER, lines)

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

    def _write(self, name: str, lines: Iterable[str]) -> None:
        if name in self._files:
            self._files[name].write("".join(lines).encode())


def write_satellites(folder: Path, contacts: ContactPlan, asked: Iterable[int], answered: Iterable[int]) -> None:
    planes = {member: number for number, plane in enumerate(contacts.planes, 1) for member in plane}
    counts = zip(contacts.satellites, asked, answered, strict=True)
    rows = [(s.id, s.name, planes.get(at, ""), calls, answers) for at, (s, calls, answers) in enumerate(counts)]
    write_atomically(folder / SATELLITES, csv_text([("satellite", "name", "plane", "asked", "answered"), *rows]))


def _time(unix_ms: int) -> str:
    return _second(unix_ms // 1000) + _MILLISECONDS[unix_ms % 1000]


@lru_cache(maxsize=256)
def _second(unix_seconds: int) -> str:
    return iso(unix_seconds * 1000).removesuffix("000Z")
