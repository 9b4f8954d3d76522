"""Contact plans: STK's access reports, and the output of `fedltsat passes`."""

import math
import re
from dataclasses import dataclass

import numpy as np

from fedltsat.errors import InputError, log
from fedltsat.files.table import Row, Table, find_table, parse_number
from fedltsat.files.times import parse_time, to_ms
from fedltsat.orbital.bodies import MAX_SATELLITES, MAX_STATIONS, Passes, Satellite, join_passes

_COLUMNS = {
    "start": ["start", "starttime", "starttimeutcg", "aos"],
    "end": ["end", "stop", "stoptime", "stoptimeutcg", "endtime", "los"],
    "duration": ["duration"],
    "satellite": ["satellite"],
    "name": ["name"],
    "station": ["station"],
    "from": ["fromobject"],
    "to": ["toobject"],
    "elevation": ["maxelevation"],
}
_STK_OBJECT = re.compile(r"(?:(?:From|To) )?(?:(Satellite|Place|Facility|Target)[ /])?(.*)", re.S)
_STK_STATISTICS = re.compile(r"(Global )?Statistics|(Min|Max|Mean|Total) Duration", re.I)


@dataclass(frozen=True)
class Recording:
    """Passes that someone else computed."""

    satellites: list[Satellite]
    station_names: list[str]
    passes: Passes


def read_access(text: str, source: str) -> Recording | None:
    """The contact plan, or None if the text has no start and end columns."""
    # STK may end a report with statistics, which repeat passes listed above them.
    lines = ("" if _STK_STATISTICS.match(line.lstrip('" ')) else line for line in text.split("\n"))
    table = find_table("\n".join(lines), source, _COLUMNS, required=["start", "end"])
    if table is None:
        return None
    if scale := re.search(r"\((?!UTC)(.+)\)", table.titles["start"], re.I):
        raise InputError(f"{source}, line {table.header_line}: times are in {scale[1]}. Export them in UTCG.")

    satellites: dict[str, int] = {}
    stations: dict[str, int] = {}
    names: dict[str, str] = {}
    rows, elevations = [], []
    for row in table.rows():
        satellite, station = _ends(row)
        names.setdefault(satellite, row.cells.get("name") or satellite)
        indices = satellites.setdefault(satellite, len(satellites)), stations.setdefault(station, len(stations))
        if len(satellites) > MAX_SATELLITES or len(stations) > MAX_STATIONS:
            raise InputError(
                f"{row.place}: past the limit of {MAX_SATELLITES:,} satellites or {MAX_STATIONS:,} stations."
            )
        rows.append((*indices, *_interval(row, table)))
        elevation = row.cells.get("elevation")
        elevations.append(parse_number(elevation, row.place, "max_elevation") if elevation else math.nan)
    if not rows:
        raise InputError(f"{source}: holds no passes.")
    if len(satellites) > 1 and not {"satellite", "name", "from"} & table.positions.keys():
        log.warning(f"{source} names no satellites, so each of its {len(satellites)} tables is taken for one.")

    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", key) for key in satellites)
    listed = [Satellite(int(key) if numbered else index + 1, names[key]) for key, index in satellites.items()]
    passes = Passes._make([*np.array(rows, np.int64).T, np.array(elevations)])
    return Recording(listed, list(stations), join_passes([passes]))


def _ends(row: Row) -> tuple[str, str]:
    """The satellite and the station of a row."""
    cells = row.cells
    for column in ("satellite", "station", "from", "to"):
        if cells.get(column) == "":
            raise InputError(f"{row.place}: the {column} cell is empty. Was the file cut short?")
    if "from" in cells and "to" in cells:
        (from_kind, first), (to_kind, second) = (_STK_OBJECT.findall(cells[end])[0] for end in ("from", "to"))
        if from_kind == to_kind == "Satellite":
            raise InputError(f"{row.place}: an access between two satellites. Export only those to the ground.")
        return (second, first) if to_kind == "Satellite" else (first, second)
    return cells.get("satellite") or cells.get("name") or str(row.block + 1), cells.get("station", "Station")


def _interval(row: Row, table: Table) -> tuple[int, int]:
    start, end = (to_ms(parse_time(row.cells[edge], f"{row.place}, {edge}")) for edge in ("start", "end"))
    if end < start:
        raise InputError(f"{row.place}: the pass ends before it starts.")
    # A spreadsheet may have dropped the seconds, and a cut file the last digits. The duration shows it.
    if "sec" in table.titles.get("duration", "").lower():
        written = row.cells["duration"]
        readings = [parse_number(written, row.place, "the duration", mark) for mark in ".," if _fits(written, mark)]
        if all(abs(seconds - (end - start) / 1000) > 2 for seconds in readings):
            raise InputError(
                f"{row.place}: the times are {(end - start) / 1000:g} s apart, but the duration is {written}."
            )
    return start, end


def _fits(number: str, decimal_mark: str) -> bool:
    """Whether the number can be read with this decimal mark. With both marks, the later one is it."""
    return not ("." in number and "," in number) or number.rfind(decimal_mark) == max(map(number.rfind, ".,"))
