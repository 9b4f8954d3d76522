"""Contact plans: the reports of STK and GMAT, and the output of `fedltsat passes`."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedltsat.errors import InputError, log
from fedltsat.files.table import PLAIN_SIGNS, find_table, parse_number
from fedltsat.files.times import DAY_MS, DateOrder, date_order, iso, parse_time, to_ms
from fedltsat.orbital.bodies import MAX_SATELLITES, MAX_STATIONS, Passes, Satellite, join_passes
from fedltsat.orbital.sources.ends import End, Pair, ends_of, orient
from fedltsat.orbital.sources.reports import COLUMNS, STATISTICS, Entry, check_time_scale, is_report, report_entries

MAX_PLAN_YEARS = 50


@dataclass(frozen=True)
class Recording:
    """Passes that someone else computed."""

    satellites: list[Satellite]
    station_names: list[str]
    passes: Passes


class _Contact(NamedTuple):
    pair: int
    start_ms: int
    end_ms: int


def read_access(text: str, source: str, station_names: Callable[[], Iterable[str]] = list) -> Recording | None:
    """The contact plan, or None if the text has no start and end columns.

    `station_names` is called only if the file leaves it open which end of a pair is the station.
    """
    entries = _entries(text, source)
    if entries is None:
        return None
    order = date_order(entry.cells[edge] for entry in entries() for edge in ("start", "end"))
    pairs: dict[Pair, int] = {}
    places: dict[Pair, str] = {}
    names: dict[str, str] = {}
    contacts, elevations = [], []
    for entry in entries():
        place, cells = entry.place, entry.cells
        pair = ends_of(cells, entry.ends, place)
        places.setdefault(pair, place)
        if cells.get("satellite") and cells.get("name"):
            names.setdefault(cells["satellite"], cells["name"])
        contacts.append(_Contact(pairs.setdefault(pair, len(pairs)), *_interval(entry, order or entry.order)))
        elevation = cells.get("elevation", "").removesuffix("°")
        elevations.append(parse_number(elevation, place, "max_elevation") if elevation else math.nan)
    if not contacts:
        raise InputError(f"{source}: holds no passes.")

    satellites: dict[str, int] = {}
    stations: dict[str, int] = {}
    indices = [
        (satellites.setdefault(satellite, len(satellites)), stations.setdefault(station, len(stations)))
        for satellite, station in orient(places, station_names)
    ]
    if len(satellites) > MAX_SATELLITES or len(stations) > MAX_STATIONS:
        raise InputError(f"{source}: past the limit of {MAX_SATELLITES:,} satellites or {MAX_STATIONS:,} stations.")
    for listed_names in (satellites, stations):
        _warn_of_two_spellings(listed_names, source)
    which, starts, ends = np.array(contacts, np.int64).T
    if ends.max() - starts.min() > MAX_PLAN_YEARS * 366 * DAY_MS:
        raise InputError(
            f"{source}: the passes run from {iso(int(starts.min()))} to {iso(int(ends.max()))},"
            f" past the limit of {MAX_PLAN_YEARS} years. Is a year mistyped?"
        )
    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", key) for key in satellites)
    listed = [Satellite(int(key) if numbered else at + 1, names.get(key, key)) for key, at in satellites.items()]
    passes = Passes._make([*np.array(indices, np.int64)[which].T, starts, ends, np.array(elevations)])
    return Recording(listed, list(stations), join_passes([passes]))


def _warn_of_two_spellings(names: Iterable[str], source: str) -> None:
    spellings: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[\s_]+", " ", name.translate(PLAIN_SIGNS).casefold()).strip(" .,;")
        if spellings.setdefault(plain, name) != name:
            log.warning(f"{source}: {spellings[plain][:40]!r} and {name[:40]!r} are taken for two. Is one mistyped?")
            return


def _entries(text: str, source: str) -> Callable[[], Iterator[Entry]] | None:
    """A way to go through the passes, which is done twice: first to learn how the dates are written."""
    # STK may end a table with statistics, which repeat passes listed above them.
    text = STATISTICS.sub("", text)
    if is_report(text):
        return lambda: report_entries(text, source)
    table = find_table(text, source, COLUMNS, required=["start", "end"], numeric=["start", "end", "duration"])
    if table is None:
        return None
    titles = table.titles
    for edge in ("start", "end"):
        check_time_scale(titles[edge], f"{source}, line {table.header_line}")
    order, in_seconds = date_order([], titles["start"]), Entry.counts_seconds(titles.get("duration", ""))
    named = {"satellite", "name", "from", "to", "strand"} & titles.keys()

    def entries() -> Iterator[Entry]:
        block = 0
        for row in table.rows():
            block = row.block
            ends = End(str(block + 1), "satellite", named=False), End("Station", "station", named=False)
            yield Entry(row.place, row.cells, ends, in_seconds, order)
        if block and not named:
            log.warning(f"{source} names no satellites, so each of its {block + 1} tables is taken for one.")

    return entries


def _interval(entry: Entry, order: DateOrder) -> tuple[int, int]:
    place = entry.place
    start, end = (to_ms(parse_time(entry.cells[edge], f"{place}, {edge}", order)) for edge in ("start", "end"))
    if end < start:
        raise InputError(f"{place}: the pass ends before it starts.")
    # A spreadsheet may have dropped the seconds, and a cut file the last digits. The duration shows it.
    if entry.in_seconds:
        written = entry.cells["duration"]
        readings = [parse_number(written, place, "the duration", mark) for mark in ".," if _fits(written, mark)]
        if all(abs(seconds - (end - start) / 1000) > 2 for seconds in readings):
            raise InputError(
                f"{place}: the times are {(end - start) / 1000:g} s apart, but the duration is {written[:40]}."
            )
    return start, end


def _fits(number: str, decimal_mark: str) -> bool:
    """Whether the number can be read with this decimal mark. With both marks, the later one is it."""
    return not ("." in number and "," in number) or number.rfind(decimal_mark) == max(map(number.rfind, ".,"))
