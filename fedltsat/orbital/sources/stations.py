"""Ground stations: the default ones, CSV and GeoJSON."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from fedltsat.errors import InputError, log
from fedltsat.files.structured import parse_json
from fedltsat.files.table import Row, find_table, parse_number, title_key
from fedltsat.files.text import read_text
from fedltsat.orbital.bodies import MAX_STATIONS, GroundStation
from fedltsat.settings.sections.sky import Ground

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


def _with_units(titles: str, units: str) -> list[str]:
    return [title + unit for title in titles.split() for unit in ["", *units.split()]]


_COLUMNS = {
    "name": _with_units("name stationname station groundstation sitename site location id", ""),
    "latitude": _with_units("latitude lat", "deg degrees"),
    "longitude": _with_units("longitude lon long lng", "deg degrees"),
    "altitude": _with_units("altitude alt height elevation elev", "m metres meters km ft"),
    "mask": _with_units("minelevation minimumelevation elevationmask mask minel", "deg degrees"),
    "antennas": _with_units("antennas antennacount", ""),
}
_METRES_PER = {"km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_DEGREES = re.compile(r"([^°º]+)[°º]\s*(?:([\d.,]+)\s*['\u2032\u2019]\s*(?:([\d.,]+)\s*(?:[\"\u2033\u201d]|''))?)?")


def read_stations(ground: Ground) -> list[GroundStation]:
    if ground.stations is None:
        return [
            GroundStation(name, *at, 0.0, ground.min_elevation, ground.antennas) for name, at in DEFAULT_PLACES.items()
        ]
    source = ground.stations
    text = read_text(Path(source), MAX_STATION_FILE_BYTES)
    rows, titles = (list(_features(text, source)), {}) if text.lstrip().startswith("{") else _table(text, source)
    if not rows:
        raise InputError(f"{source}: holds no stations.")
    if len(rows) > MAX_STATIONS:
        raise InputError(f"{source}: more than the limit of {MAX_STATIONS:,} stations.")
    unit = re.search(r"(km|ft|feet)\W*$", titles.get("altitude", "").lower())
    mark = "," if any("," in row.cells["latitude"] + row.cells["longitude"] for row in rows) else "."

    stations: dict[str, GroundStation] = {}
    for number, row in enumerate(rows, 1):
        name = " ".join(row.cells.get("name", "").split()) or f"Station {number}"
        if name.lower() in ("total", "sum", "average"):
            raise InputError(f"{row.place}: {name!r} looks like a spreadsheet's summary, not a station. Remove it.")
        if name.isdigit():
            name = f"Station {name}"  # In transfers.csv a bare number is a satellite.
        if name in stations:
            log.warning(f"{row.place}: a second station is called {name}. It becomes {name} #{number}.")
            name = f"{name} #{number}"
        stations[name] = _station(name, row, ground, mark, _METRES_PER[unit[1]] if unit else 1.0)
    return list(stations.values())


def _table(text: str, source: str) -> tuple[list[Row], Mapping[str, str]]:
    table = find_table(text, source, _COLUMNS, required=["latitude", "longitude"])
    if table is None:
        raise InputError(
            f"{source}, line 1: no header with latitude and longitude. Begin with name,latitude,longitude."
        )
    if unused := [title for at, title in enumerate(table.header) if title and at not in table.positions.values()]:
        log.warning(f"{source}: these columns are not used: {', '.join(unused)}.")
    return [row for row, _ in zip(table.rows(), range(MAX_STATIONS + 1), strict=False)], table.titles


def _features(text: str, source: str) -> Iterator[Row]:
    document = parse_json(text, source)
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise InputError(f"{source}: not GeoJSON: it has no list of features.")
    for number, feature in enumerate(features, 1):
        place = f"{source}, feature {number}"
        match feature:
            case {"geometry": {"type": "Point", "coordinates": [longitude, latitude, *height]}}:
                listed = feature.get("properties")
                given = (
                    {title_key(k): str(v) for k, v in listed.items() if v is not None}
                    if isinstance(listed, dict)
                    else {}
                )
            case _:
                raise InputError(f"{place}: a station must be a Point, with a longitude and a latitude.")
        cells = {}
        for column, titles in _COLUMNS.items():
            in_metres = [title for title in titles if title in given and not title.endswith(tuple(_METRES_PER))]
            cells[column] = given[in_metres[0]] if in_metres else ""
        cells |= {"latitude": str(latitude), "longitude": str(longitude)} | (
            {"altitude": str(height[0])} if height else {}
        )
        yield Row(place, cells, 0)


def _station(name: str, row: Row, ground: Ground, decimal_mark: str, metres_per_unit: float) -> GroundStation:
    def optional(column: str, default: float, low: float, high: float, scale: float = 1.0) -> float:
        text = row.cells.get(column, "").removesuffix("m").removesuffix("°")
        value = scale * parse_number(text, row.place, column, decimal_mark) if text else default
        if not low <= value <= high:
            raise InputError(f"{row.place}: {column} {value:g} is outside {low:g}..{high:g}.")
        return value

    latitude, longitude = _angle(row, "latitude", "NS", 90, 90), _angle(row, "longitude", "EW", 180, 360)
    antennas = optional("antennas", ground.antennas, 1, 1000)
    if antennas % 1:
        raise InputError(f"{row.place}: antennas {antennas:g} must be a whole number.")
    return GroundStation(
        name,
        latitude,
        longitude - 360 * (longitude > 180),
        optional("altitude", 0.0, -500, 9000, metres_per_unit),
        optional("mask", ground.min_elevation, -5, 89.9),
        int(antennas),
    )


def _angle(row: Row, column: str, hemispheres: str, below: float, above: float) -> float:
    """Degrees from `-33.9`, `33,9 S` or `33°54'S`."""
    written = row.cells[column]
    letter = re.search(r"^([NSEW])(?![a-z])|(?<![a-z])([NSEW])$", written, re.I)
    text = written.replace(letter[0], "").strip() if letter else written
    parts = match.groups("0") if (match := _DEGREES.fullmatch(text)) else (text, "0", "0")
    try:
        degrees, minutes, seconds = (parse_number(part, row.place, column) for part in parts)
    except InputError:
        cause = f"{written[:40]!r} is not a number of degrees" if written else "is missing"
        raise InputError(f"{row.place}: {column} {cause}.") from None
    negative = text.lstrip("'").startswith(("-", "\u2212", "\u2013"))
    swapped = "Are latitude and longitude swapped?"
    if letter and letter[0].upper() not in hemispheres:
        raise InputError(f"{row.place}: {column} {written} points the wrong way. {swapped}")
    if letter and negative:
        raise InputError(f"{row.place}: {column} {written} has both a sign and a hemisphere. Keep one.")
    if negative or (letter and letter[0].upper() == hemispheres[1]):
        value = -(abs(degrees) + minutes / 60 + seconds / 3600)
    else:
        value = degrees + minutes / 60 + seconds / 3600
    if not -below <= value <= above:
        raise InputError(f"{row.place}: {column} {value:g} is outside {-below}..{above}. {swapped}")
    return value
