"""CCSDS Orbit Mean-elements Messages, as JSON, CSV, XML and KVN."""

import re
from collections.abc import Mapping
from xml.parsers import expat

from fedltsat.errors import InputError
from fedltsat.files.structured import parse_json, plain_fields
from fedltsat.files.table import Table, bracketed, find_table, parse_number, title_key
from fedltsat.files.times import DateOrder, date_order, parse_time
from fedltsat.orbital.bodies import MAX_SATELLITES, Satellite
from fedltsat.orbital.sources.elements import RANGES, check_ephemeris_type, make_orbit, refuse_theory

_NUMBERS = (*RANGES, "BSTAR", "NORAD_CAT_ID")
_EXPECTED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4"),
    "TIME_SYSTEM": ("UTC",),
    "REF_FRAME": ("TEME",),
    "CENTER_NAME": ("EARTH",),
}
_XP_TERMS = ("BTERM", "AGOM")
_KEYS = ("OBJECT_NAME", "EPOCH", "EPHEMERIS_TYPE", "TLE_LINE1", *_NUMBERS, *_EXPECTED, *_XP_TERMS)
_WRONG_UNITS = dict.fromkeys(RANGES, "rad") | {
    "MEAN_MOTION": "rad|deg|/ ?(s|min|h)",
    "EPOCH": r"\b(tai|tt|tdb|gps|local)\b|utc ?[+-] ?0?[1-9]",
}


def read_json(text: str, source: str) -> list[Satellite]:
    document = parse_json(text, source)
    satellites = []
    for number, record in enumerate(document if isinstance(document, list) else [document], 1):
        place = f"{source}, record {number}"
        if not isinstance(record, dict):
            raise InputError(f"{place}: not an OMM object.")
        satellites.append(_satellite({k.upper(): v for k, v in plain_fields(record).items()}, place))
    return satellites


def find_csv(text: str, source: str) -> Table | None:
    columns = {key: [title_key(key)] for key in _KEYS}
    return find_table(text, source, columns, required=["MEAN_MOTION"], numeric=["EPOCH", *RANGES])


def read_csv(table: Table) -> list[Satellite]:
    if table.text.count("\n") > 2 * MAX_SATELLITES:
        raise InputError(f"{table.source}: more than the limit of {MAX_SATELLITES:,} element sets.")
    for key, title in table.titles.items():
        _check_unit(key, " ".join(bracketed(title)), f"{table.source}, line {table.header_line}")
    order = date_order((row.cells.get("EPOCH", "") for row in table.rows()), table.titles.get("EPOCH", ""))
    return [_satellite(row.cells, row.place, order) for row in table.rows()]


def read_kvn(text: str, source: str) -> list[Satellite]:
    records: list[tuple[dict[str, str], str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("="))
        if not key or key.startswith("COMMENT"):
            continue
        if not equals:
            raise InputError(f"{source}, line {number}: expected KEY = value. Was the file cut short?")
        if not records or key == "CCSDS_OMM_VERS" or key in records[-1][0]:
            records.append(({}, f"{source}, line {number}"))
        if key != "OBJECT_NAME" and value.endswith("]"):
            value, _, unit = value[:-1].partition("[")
            _check_unit(key, unit, f"{source}, line {number}")
        records[-1][0][key] = value.strip()
    return [_satellite(fields, place) for fields, place in records]


def read_xml(text: str, source: str) -> list[Satellite]:
    # Expat is used directly because it can refuse entities and say which line it is on.
    parser = expat.ParserCreate("utf-8")
    records: list[tuple[dict[str, str], str]] = []
    pieces: list[str] = []

    def place() -> str:
        return f"{source}, line {parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        pieces.clear()
        name = tag.rpartition(":")[2]
        if "units" in attributes:
            _check_unit(name, attributes["units"], place())
        if name == "segment":
            records.append(({}, place()))

    def end(tag: str) -> None:
        if records:
            records[-1][0][tag.rpartition(":")[2]] = "".join(pieces).strip()
        pieces.clear()

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{place()}: XML entities are not allowed. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = pieces.append, refuse_entity
    parser.AttlistDeclHandler = refuse_entity  # Its defaults would be copied into every element.
    blank_lines = text[: len(text) - len(text.lstrip())].count("\n")
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{source}, line {error.lineno + blank_lines}: not valid XML: {cause}.") from None
    return [_satellite(fields, where) for fields, where in records]


def _satellite(fields: Mapping[str, str], place: str, order: DateOrder = None) -> Satellite:
    _check_theory(fields, place)
    numbers = {key: parse_number(fields.get(key, ""), place, key) for key in _NUMBERS}
    number = numbers["NORAD_CAT_ID"]
    if not number.is_integer() or not 0 <= number < 10**15:
        raise InputError(f"{place}: NORAD_CAT_ID {number:g} is not a catalogue number.")
    epoch = parse_time(fields.get("EPOCH", ""), f"{place}, EPOCH", order)
    name = fields.get("OBJECT_NAME", "").strip() or str(int(number))
    return Satellite(int(number), name, make_orbit(epoch.timestamp(), numbers, place))


def _check_theory(fields: Mapping[str, str], place: str) -> None:
    for key in ("MEAN_ELEMENT_THEORY", "EPHEMERIS_TYPE"):
        if "XP" in fields.get(key, "").upper():
            refuse_theory("SGP4-XP", f"{key} is {fields[key][:20]}", place)
    for kind in (re.split("[.,]", fields.get("EPHEMERIS_TYPE", ""))[0].lstrip("0"), fields.get("TLE_LINE1", "")[62:63]):
        check_ephemeris_type(kind, place)
    for key in _XP_TERMS:
        if re.search("[1-9]" if fields.get("BSTAR") else r"\d", fields.get(key, "")):
            refuse_theory("SGP4-XP", f"they have {key}", place)
    for key, allowed in _EXPECTED.items():
        if fields.get(key) and fields[key].upper() not in allowed:
            raise InputError(f"{place}: {key} is {fields[key][:20]}, and only {allowed[0]} can be propagated.")


def _check_unit(key: str, unit: str, place: str) -> None:
    """The standard fixes each unit, so another one means that the numbers are not an OMM's."""
    if key in _WRONG_UNITS and re.search(_WRONG_UNITS[key], unit, re.I):
        wanted = {"MEAN_MOTION": "rev/day", "EPOCH": "UTC"}.get(key, "degrees")
        raise InputError(f"{place}: {key} is in {unit[:20]}, but an OMM gives it in {wanted}.")
