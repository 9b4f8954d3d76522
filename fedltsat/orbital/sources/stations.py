"""Ground stations: the default ones, and those of a table, GeoJSON or a JSON list such as SatNOGS's."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fedltsat.errors import InputError, listing, log
from fedltsat.files.structured import is_json, parse_json, plain_fields
from fedltsat.files.table import bracketed, find_table, parse_number
from fedltsat.files.text import read_text
from fedltsat.orbital.bodies import MAX_STATIONS, GroundStation
from fedltsat.orbital.sources.measures import (
    DEGREES_PER,
    HEMISPHERES,
    METRES_PER,
    UNITS,
    Marks,
    parse_coordinate,
    parse_measure,
    words_of,
)
from fedltsat.orbital.sources.station_columns import MEASURES, RATE_UNIT, Column, columns_by_role, role_of
from fedltsat.settings.rates import parse_rate
from fedltsat.settings.sections.sky import Ground

MAX_COLUMNS = 1000
MAX_STATION_FILE_BYTES = 16 * 2**20

# The places that FLySTacK uses, each at its town's centre and at sea level.
DEFAULT_PLACES = {
    "Sioux Falls": (43.55, -96.73),
    "Sanya": (18.25, 109.51),
    "Johannesburg": (-26.20, 28.05),
    "Córdoba": (-31.42, -64.18),
    "Tromsø": (69.65, 18.96),
    "Kashi": (39.47, 75.99),
    "Beijing": (39.90, 116.41),
    "Neustrelitz": (53.36, 13.07),
    "Parepare": (-4.01, 119.63),
    "Alice Springs": (-23.70, 133.88),
    "Fairbanks": (64.84, -147.72),
    "Prince Albert": (53.20, -105.75),
    "Shadnagar": (17.07, 78.20),
}
# A property that is not used gets a warning if it is a number, or if its title holds one of these.
_TELLING = re.compile(r"alt|height|elev|mask|horizon|angle|azim|^lat|^lon|antennas|rate|link|unit|hemis|coord|offset")
_BOOKKEEPING = re.compile(
    r"(?:^|_)[fg]?id$|objectid|observations|utilization|success_rate|version|^marker|^stroke|^fill"
)


class _Record(NamedTuple):
    place: str
    cells: dict[str, str]
    point: tuple[str, ...] = ()  # GeoJSON's longitude, latitude and perhaps height, always in degrees and metres.


def read_stations(ground: Ground) -> list[GroundStation]:
    if ground.stations is None:
        return [
            GroundStation(name, *at, 0.0, ground.min_elevation, ground.antennas) for name, at in DEFAULT_PLACES.items()
        ]
    source = ground.stations
    text = read_text(Path(source), MAX_STATION_FILE_BYTES)
    in_json = is_json(text)
    records = list(islice(_objects(text, source) if in_json else _rows(text, source), MAX_STATIONS + 1))
    if len(records) > MAX_STATIONS:
        raise InputError(f"{source}: more than the limit of {MAX_STATIONS:,} stations.")
    reader = _Reader(records, ground, source)
    # Anyone may enter a station in SatNOGS's list, and its user cannot mend them.
    is_satnogs = in_json and {"id", "min_horizon", "lng"} <= reader.values.keys()

    stations: dict[str, GroundStation] = {}
    renamed, faults = [], []
    for number, record in enumerate(records, 1):
        name = " ".join(reader.cell(record, "name")[0].split()) or f"Station {number}"
        if not in_json and name.lower() in ("total", "sum", "average"):
            raise InputError(f"{record.place}: {name!r} looks like a spreadsheet's summary, not a station. Remove it.")
        if name.isdigit():
            name = f"Station {name}"  # In transfers.csv a bare number is a satellite.
        while name in stations:
            name = f"{name} #{number}"
            renamed.append(name)
        try:
            stations[name] = reader.station(name, record)
        except InputError as fault:
            if not is_satnogs:
                raise
            faults.append(fault)
    if not stations:
        raise faults[0] if faults else InputError(f"{source}: holds no stations.")
    reader.check_whole(list(stations.values()))
    if faults:
        log.warning(f"{len(faults):,} of {len(records):,} stations are left out. The first: {faults[0]}")
    if renamed:
        log.warning(f"{source}: stations share a name, so the later ones become {listing(renamed)}.")
    if is_satnogs and (offline := reader.values.get("status", []).count("Offline")):
        log.warning(f"{source}: stations marked Offline are used like the rest ({offline:,}). Pick with ground.select.")
    if unused := [title for title in reader.unused() if not in_json or _looks_meaningful(title, reader.values[title])]:
        log.warning(f"{source}: these {'properties' if in_json else 'columns'} are not used: {listing(unused, 30)}.")
    return list(stations.values())


def _rows(text: str, source: str) -> Iterator[_Record]:
    columns = {role: [role] for role in MEASURES}
    table = find_table(text, source, columns, required=["latitude", "longitude"], key=role_of, numeric=MEASURES)
    if table is None:
        raise InputError(
            f"{source}, line 1: no header with latitude and longitude. Begin with name,latitude,longitude."
        )
    titles = [table.title(at) for at in range(len(table.header))]
    for title, count in Counter(title.lower() for title in titles if role_of(title)).items():
        if count > 1:
            raise InputError(f"{source}, line {table.header_line}: two columns are called {title[:40]!r}.")
    for place, cells, _ in table.lines():
        yield _Record(place, {title: cell for title, cell in zip(titles, cells, strict=False) if title})


def _objects(text: str, source: str) -> Iterator[_Record]:
    document = parse_json(text, source)
    if isinstance(document, dict):
        lists = [value for key, value in document.items() if key.lower() in ("features", "results", "stations", "data")]
        if not lists and "geometry" not in document and "latitude" not in map(role_of, document):
            raise InputError(f"{source}: not GeoJSON: it has no list of features.")
        if document.get("next"):
            log.warning(f"{source} is one page of a longer list. The other pages are not read.")
        document = lists[0] if lists else [document]
    if not isinstance(document, list):
        raise InputError(f"{source}: not GeoJSON: it has no list of features.")
    for number, entry in enumerate(document, 1):
        match entry:
            case {"geometry": {"type": "Point" | "point" | "POINT", "coordinates": [_, _, *_] as point}}:
                numbers = (str(value) if isinstance(value, str | int | float) else "" for value in point[:3])
                yield _Record(f"{source}, feature {number}", _properties(entry.get("properties")), tuple(numbers))
            case dict() if "geometry" not in entry:
                yield _Record(f"{source}, record {number}", _properties(entry))
            case _:
                raise InputError(
                    f"{source}, feature {number}: a station must be a Point, with a longitude and a latitude."
                )


def _properties(listed: Any) -> dict[str, str]:
    if not isinstance(listed, dict):
        return {}
    cells = plain_fields(listed)
    for title, value in listed.items():
        if not isinstance(value, dict | list):
            continue
        inner = plain_fields(value) if isinstance(value, dict) else {}
        if title.lower() == "units":  # As in "units": {"altitude": "ft"}.
            cells |= {f"{key} unit": unit for key, unit in inner.items()}
        elif "value" in inner:  # As in "altitude": {"value": 1500, "unit": "ft"}.
            cells |= plain_fields({title: f"{inner['value']} {inner.get('unit') or inner.get('units', '')}"})
        else:
            cells |= plain_fields({f"{title} as a list or object": ""})
    return cells


def _looks_meaningful(title: str, cells: list[str]) -> bool:
    plain = "_".join(words_of(title))
    has_number = any(re.match(r"-?\d++(\.\d++)? ?[a-z°]{0,4}$", cell) for cell in cells)
    return not _BOOKKEEPING.search(plain) and (has_number or bool(_TELLING.search(plain)))


class _Reader:
    """Makes stations of one file's records, and notes which of its columns it used."""

    def __init__(self, records: list[_Record], ground: Ground, source: str) -> None:
        self.ground, self.source = ground, source
        self.values: dict[str, list[str]] = defaultdict(list)
        for record in records:
            for title, cell in record.cells.items():
                self.values[title].append(cell)
        if len(self.values) > MAX_COLUMNS:
            raise InputError(f"{source}: more than the limit of {MAX_COLUMNS:,} columns or properties.")
        self.columns = columns_by_role(self.values, source)
        self.used: set[str] = set()
        # For each column whose title turns the sign, the places of its negative and of its other values.
        self.turned: dict[str, dict[bool, str]] = defaultdict(dict)
        angles = (self.values[c.title] for role in ("latitude", "longitude") for c in self.columns.get(role, []))
        self.decimal_mark = "," if any("," in cell for cells in angles for cell in cells) else "."

    def cell(self, record: _Record, role: str) -> tuple[str, Column]:
        """The record's best cell for a role, which is empty if it has none."""
        for column in self.columns.get(role, []):
            if record.cells.get(column.title):
                self.used.add(column.title)
                return record.cells[column.title], column
        return "", Column("", role)

    def unused(self) -> list[str]:
        known = {column.title for own in self.columns.values() for column in own}
        return [t for t, cells in self.values.items() if t not in self.used and (t not in known or any(cells))]

    def station(self, name: str, record: _Record) -> GroundStation:
        latitude, longitude = self._coordinate(record, "latitude"), self._coordinate(record, "longitude")
        altitude = self._measure(record, "altitude", METRES_PER)
        if record.point[2:] and record.point[2]:
            height = parse_number(record.point[2], record.place, "altitude")
            if height and altitude is not None and abs(height - altitude) > 1:
                log.warning(
                    f"{record.place}: the point is {height:g} m high, which wins over {altitude:g} m beside it."
                )
            altitude = height or altitude  # Programs write 0 for a height that they do not know.
        mask, count = self._measure(record, "mask", DEGREES_PER), self.cell(record, "antennas")[0]
        antennas = parse_number(count, record.place, "antennas", self.decimal_mark) if count else self.ground.antennas
        for role, value, low, high in (
            ("altitude", altitude, -500, 9000),
            ("mask", mask, -5, 89.9),
            ("antennas", antennas, 1, 1000),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{record.place}: {role} {value:g} is outside {low:g}..{high:g}.")
        if antennas % 1:
            raise InputError(f"{record.place}: antennas {antennas:g} must be a whole number.")
        mask = self.ground.min_elevation if mask is None else mask
        rates = self._rate(record, "to_ground"), self._rate(record, "to_space")
        return GroundStation(name, latitude, longitude, altitude or 0.0, mask, int(antennas), *rates)

    def check_whole(self, stations: list[GroundStation]) -> None:
        """What only all the rows together can show."""
        for title, places in self.turned.items():
            if list(places) == [True]:
                raise InputError(
                    f"{places[True]}: {title[:40]!r} is negative, so it has both a sign and a hemisphere. Keep one."
                )
            if True in places:
                log.warning(f"{places[True]}: a negative {title[:40]!r} is read as lying in the other hemisphere.")
        small = all(abs(s.latitude_degrees) < math.pi / 2 and abs(s.longitude_degrees) < math.tau for s in stations)
        if small and len(stations) > 2:
            log.warning(
                f"{self.source}: every station is in the Gulf of Guinea. For radians, title a column lat (rad)."
            )

    def _coordinate(self, record: _Record, role: str) -> float:
        if record.point:
            written = record.point[role == "latitude"]
            self.used |= {c.title for c in self.columns.get(role, []) if record.cells.get(c.title) == written}
            return parse_coordinate(written, Marks(), record.place, role)[0]
        written, column = self.cell(record, role)
        if self.columns.get(f"{role} minutes") and re.fullmatch(r"-?\d+", written):
            parts = (self.cell(record, f"{role} {part}")[0] or "0" for part in ("minutes", "seconds"))
            written = " ".join([written, *parts])
        if "dms" in column.words and re.fullmatch(r"-?\d++[.,]\d++", written):
            raise InputError(f"{record.place}: {role} {written[:40]} is titled DMS. Write it like 33°54'10\"S.")
        marks = self._marks(record, column, DEGREES_PER)
        points = "NS" if role == "latitude" else "EW"
        own = self.cell(record, f"{role} hemisphere")[0]
        shared = re.sub(r"^([NS])([EW])$", r"\1 \2", self.cell(record, "hemisphere")[0].upper())
        stated = [HEMISPHERES.get(word.removesuffix("ern")) for word in words_of(own or shared)]
        if None in stated:
            raise InputError(f"{record.place}: the hemisphere {(own or shared)[:40]!r} is not N, S, E or W.")
        point = next((point for point in stated if point and (own or point in points)), None)
        # Beside a signed number, a column of hemispheres only describes it.
        if point and written and point not in (written[0], written[-1]) and not (written[0] == "-" and point in "SW"):
            written = f"{written} {point}"
        value, turned = parse_coordinate(written, marks, record.place, role)
        if turned and value:
            self.turned[column.title].setdefault(written.lstrip("'")[0] in "-\u2212\u2013", record.place)
        return value

    def _measure(self, record: _Record, role: str, scales: dict[str, float]) -> float | None:
        written, column = self.cell(record, role)
        if not written:
            return None
        unit = self._marks(record, column, scales).unit
        return parse_measure(written, unit, scales, record.place, role, self.decimal_mark)

    def _marks(self, record: _Record, column: Column, scales: dict[str, float]) -> Marks:
        """Those of the title, unless a column beside it gives this record's unit."""
        own = self.cell(record, f"{role_of(column.title)} unit")[0]
        written = own or self.cell(record, "unit")[0]
        units = [UNITS[word] for word in words_of(written) if word in UNITS]
        if written and not units:
            raise InputError(f"{record.place}: the unit {written[:40]!r} is not one of {', '.join(scales)}.")
        if own:
            return Marks(units[0]).over(column.marks)
        return column.marks.over(Marks(next((unit for unit in units if unit in scales), None)))

    def _rate(self, record: _Record, role: str) -> str | None:
        """As text, checked here so that an error names its line. A bare number takes the unit in its title."""
        written, column = self.cell(record, role)
        figure = re.fullmatch(r"([\d., '\u202f]*\d) ?([a-zA-Z/]*)", written) if len(written) < 100 else None
        if figure:
            titled = RATE_UNIT.search(column.title)
            unit = figure[2] or (titled[0] if titled else " ".join(bracketed(column.title)))
            unit = re.sub("^[mg]", lambda prefix: prefix[0].upper(), unit)  # Titles are often in lower case.
            written = f"{parse_number(figure[1], record.place, role, self.decimal_mark):.15g} {unit}".strip()
        if written:
            parse_rate(written, f"{record.place}, {role}")
        return written or None
