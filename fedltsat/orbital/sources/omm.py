"""CCSDS Orbit Mean-elements Messages, as JSON, CSV, XML and KVN."""

import re
from collections.abc import Mapping
from xml.parsers import expat

from fedltsat.errors import InputError
from fedltsat.files.structured import parse_json
from fedltsat.files.table import Table, find_table, parse_number, title_key
from fedltsat.files.times import parse_time
from fedltsat.orbital.bodies import MAX_SATELLITES, Satellite
from fedltsat.orbital.sources.elements import RANGES, make_orbit

_NUMBERS = (*RANGES, "BSTAR", "NORAD_CAT_ID")
_EXPECTED = {"MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4"), "TIME_SYSTEM": ("UTC",), "REF_FRAME": ("TEME",)}
_KEYS = ("OBJECT_NAME", "EPOCH", *_NUMBERS, *_EXPECTED)


def read_json(text: str, source: str) -> list[Satellite]:
    document = parse_json(text, source)
    satellites = []
    for number, record in enumerate(document if isinstance(document, list) else [document], 1):
        place = f"{source}, record {number}"
        if not isinstance(record, dict):
            raise InputError(f"{place}: not an OMM object.")
        satellites.append(_satellite({k.upper(): str(v) for k, v in record.items() if v is not None}, place))
    return satellites


def find_csv(text: str, source: str) -> Table | None:
    return find_table(text, source, {key: [title_key(key)] for key in _KEYS}, required=["MEAN_MOTION"])


def read_csv(table: Table) -> list[Satellite]:
    if table.text.count("\n") > 2 * MAX_SATELLITES:
        raise InputError(f"{table.source}: more than the limit of {MAX_SATELLITES:,} element sets.")
    return [_satellite(row.cells, row.place) for row in table.rows()]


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
        records[-1][0][key] = value if key == "OBJECT_NAME" else re.sub(r"\s*\[.*\]$", "", value)
    return [_satellite(fields, place) for fields, place in records]


def read_xml(text: str, source: str) -> list[Satellite]:
    # Expat is used directly because it can refuse entities and say which line it is on.
    parser = expat.ParserCreate("utf-8", namespace_separator=" ")
    records: list[tuple[dict[str, str], str]] = []
    pieces: list[str] = []

    def place() -> str:
        return f"{source}, line {parser.CurrentLineNumber}"

    def start(tag: str, _: object) -> None:
        pieces.clear()
        if tag.split()[-1] == "segment":
            records.append(({}, place()))

    def end(tag: str) -> None:
        if records:
            records[-1][0][tag.split()[-1]] = "".join(pieces).strip()

    def refuse_entity(*_: object) -> None:
        raise InputError(f"{place()}: XML entities are not allowed. Remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = pieces.append, refuse_entity
    blank_lines = text[: len(text) - len(text.lstrip())].count("\n")
    try:
        parser.Parse(text.lstrip().encode(), True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{source}, line {error.lineno + blank_lines}: not valid XML: {cause}.") from None
    return [_satellite(fields, where) for fields, where in records]


def _satellite(fields: Mapping[str, str], place: str) -> Satellite:
    for key, allowed in _EXPECTED.items():
        if fields.get(key) and fields[key].upper() not in allowed:
            raise InputError(f"{place}: {key} is {fields[key][:20]}, and only {allowed[0]} can be propagated.")
    numbers = {key: parse_number(fields.get(key, ""), place, key) for key in _NUMBERS}
    number = numbers["NORAD_CAT_ID"]
    if not number.is_integer() or not 0 <= number < 10**15:
        raise InputError(f"{place}: NORAD_CAT_ID {number:g} is not a catalogue number.")
    epoch = parse_time(fields.get("EPOCH", ""), f"{place}, EPOCH")
    name = fields.get("OBJECT_NAME", "").strip() or str(int(number))
    return Satellite(int(number), name, make_orbit(epoch.timestamp(), numbers, place))
