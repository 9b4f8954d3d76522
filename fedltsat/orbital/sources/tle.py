"""Two-line and three-line element sets, alone or among other text."""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5
from sgp4.api import Satrec

from fedltsat.errors import InputError, listing, log
from fedltsat.orbital.bodies import Satellite
from fedltsat.orbital.sources.elements import RANGES, check_ephemeris_type, make_orbit

LINE_LENGTH = 69
MAX_LINE_LENGTH = 500  # Whatever follows is a comment.
_ID = r"(?:\d{1,5}|[A-HJ-NP-Z]\d{4})"  # Alpha-5 puts a letter first.
_DECIMAL = r"[+-]?(?:\d+\.\d*|\.\d+)"
_POWER = rf"[+-]?\d+[ +-]\d|{_DECIMAL}(?:[eE][+-]?\d\d?)?|0*"  # 14190-3 is 0.14190e-3.


class _Field(NamedTuple):
    name: str
    first: int  # Columns count from 1, as in the format's descriptions.
    last: int
    form: str


_FIELDS = {
    "1": (
        _Field("catalogue number", 3, 8, _ID + " ?[A-Z]?"),
        _Field("designator", 10, 17, ".*"),
        _Field("epoch", 19, 32, r"\d\d(?:\d{3}| \d\d|  \d)\.\d*"),
        _Field("first derivative of the mean motion", 34, 43, rf"{_DECIMAL}(?:[eE][+-]?\d+)?|0*"),
        _Field("second derivative of the mean motion", 45, 52, _POWER),
        _Field("drag term B*", 54, 61, _POWER),
        _Field("ephemeris type", 63, 63, r"\d?"),
    ),
    "2": (
        _Field("catalogue number", 3, 7, _ID),
        _Field("inclination", 9, 16, _DECIMAL),
        _Field("right ascension of the node", 18, 25, _DECIMAL),
        _Field("eccentricity", 27, 33, r"\d{7,}|0?\.\d+"),
        _Field("argument of perigee", 35, 42, _DECIMAL),
        _Field("mean anomaly", 44, 51, _DECIMAL),
        _Field("mean motion", 53, 63, _DECIMAL),
    ),
}
_OMM_NAMES = ("INCLINATION", "RA_OF_ASC_NODE", "ECCENTRICITY", "ARG_OF_PERICENTER", "MEAN_ANOMALY", "MEAN_MOTION")
_NUMBER = r"[ \dA-HJ-NP-Z]\d{4}"
_ANGLE = r"(?:[0-2]\d\d|3[0-5]\d| \d\d|  \d)\.\d{4}"
_TILT = r"(?:1[0-7]\d|[ 0]\d\d|  \d)\.\d{4}"
_DAY = r"(?:[0-2]\d\d|3[0-5]\d|36[0-6])\.\d{8}"
_STANDARD = re.compile(
    rf"1 ({_NUMBER})[A-Z ] [ -~]{{8}} \d\d{_DAY} [ +0-]\.\d{{8}}(?: [ +-]\d{{5}}[+-]\d){{2}} 0 [ \d]{{4}}\d\n"
    rf"2 \1 {_TILT} {_ANGLE} \d{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d",
    re.ASCII,
)
# Loose enough to know a damaged line, and strict enough to pass over a name such as "1 KUNS-PF".
ELEMENT_LINE = re.compile(
    r"^[ \t]*+(1[ \t]++[\dA-Z]?\d{1,4}[A-Z ].{0,14}\d\d[ \d]{3}\.\d|1 [\dA-Z]\d{4}[UCS]\b"
    r"|2[ \t]++[\dA-Z]?\d{1,4}[ \t]++\d++\.\d{3})",
    re.M,
)
_WORTH = bytes(byte - 48 if 48 <= byte <= 57 else byte == 45 for byte in range(256))  # A minus counts as 1.


class _Line(NamedTuple):
    number: int
    text: str


def read_tle(text: str, source: str) -> list[Satellite]:
    sets = _element_sets(text, source)
    # Programs that make up orbits often write no checksums, or zeros for all of them.
    ends = {line.text[LINE_LENGTH - 1 :] if len(line.text) >= LINE_LENGTH - 1 else "?" for s in sets for line in s[1:]}
    summed = ends != {""} and (ends != {"0"} or all(_sums(line.text) for s in sets for line in s[1:]))
    satellites = []
    for name, first, second in sets:
        if _STANDARD.fullmatch(f"{first.text}\n{second.text}") and _sums(first.text) and _sums(second.text):
            orbit = Satrec.twoline2rv(first.text, second.text)
            number = orbit.satnum
        else:
            number, orbit = _field_by_field(first, second, source, summed)
        satellites.append(Satellite(number, name or str(number), orbit))
    if not summed:
        log.warning(f"{source}: the element lines have no checksums, so a wrong digit would go unnoticed.")
    return satellites


def _element_sets(text: str, source: str) -> list[tuple[str, _Line, _Line]]:
    """Each pair of element lines, with the line above it for a name."""
    stripped = enumerate((line.strip()[:MAX_LINE_LENGTH] for line in text.split("\n")), 1)
    lines = [_Line(number, line) for number, line in stripped if re.search(r"[^\W_]", line) and line[0] != "#"]
    lines.append(_Line(lines[-1].number if lines else 1, ""))
    sets, at = [], 0
    prose: list[_Line] = []
    name = None
    while at < len(lines) - 1:
        line, following = lines[at : at + 2]
        paired = following.text.startswith("2") and ELEMENT_LINE.match(following.text)
        if ELEMENT_LINE.match(line.text) or (paired and line.text.startswith("1 ") and len(line.text) > 40):
            for which, found in (("1", line), ("2", following)):
                if found.text[:2] not in (f"{which} ", f"{which}\t"):
                    place = f"{source}, line {found.number}"
                    raise InputError(f"{place}: line {which} of an element set is missing. Is the set truncated?")
            sets.append((name.text.removeprefix("0 ").strip() if name else "", line, following))
            at, name = at + 2, None
        else:
            prose += [name] if name else []
            at, name = at + 1, line
    if prose := prose + ([name] if name else []):
        shown = listing((f"{line.text[:40]!r} (line {line.number})" for line in prose), 3)
        log.warning(f"{source}: text with no element lines after it is not read: {shown}.")
    return sets


def _field_by_field(first: _Line, second: _Line, source: str, summed: bool) -> tuple[int, Satrec]:
    """A set that strays from the standard layout, or an error that names the field at fault."""
    squeezed = "  " not in first.text + second.text  # As a web page leaves them.
    places = [f"{source}, line {line.number}" for line in (first, second)]
    number, _, epoch, _, _, drag, kind = _values(first.text, places[0], squeezed, summed)
    check_ephemeris_type(kind, places[0])
    again, *values = _values(second.text, places[1], squeezed, summed)
    for line, place in zip((first.text, second.text), places, strict=True):
        if summed and not _sums(line) and not (len(line) > LINE_LENGTH and _sums(line[:LINE_LENGTH])):
            raise InputError(
                f"{place}: the checksum is {line[:LINE_LENGTH][-1]}, but the line sums to"
                f" {_checksum(line[:LINE_LENGTH])}. Download it again."
            )
    number = re.sub(r" ?[A-Z]$", "", number)
    if from_alpha5(number) != from_alpha5(again):
        raise InputError(f"{places[1]}: satellite {again} follows a first line whose catalogue number is {number}.")

    values[2] = values[2] if "." in values[2] else f".{values[2]}"
    elements = dict(zip(_OMM_NAMES, map(float, values), strict=True))
    for field, key in zip(_FIELDS["2"][1:], _OMM_NAMES, strict=True):
        low, high = RANGES[key]
        if not low <= elements[key] <= high:
            raise InputError(f"{places[1]}: the {field.name}, {elements[key]:g}, is outside {low:g}..{high:g}.")
    if (day := float(epoch[2:])) >= 367:
        raise InputError(f"{places[0]}: the epoch, {epoch}, is on day {day:.0f} of the year.")
    year = 1957 + (int(epoch[:2]) - 57) % 100
    seconds = datetime(year, 1, 1, tzinfo=UTC).timestamp() + (day - 1) * 86400
    return from_alpha5(number), make_orbit(seconds, elements | {"BSTAR": _power(drag)}, places[1])


def _values(line: str, place: str, squeezed: bool, summed: bool) -> list[str]:
    """The text of each field: from its columns if the gaps between them are in place, and else word by word."""
    fields = _FIELDS[line[0]]
    if all(line[field.first - 2 : field.first - 1] in (" ", "") for field in fields):
        values = [line[field.first - 1 : field.last].strip() for field in fields]
        if line[0] == "2" and values[3].isdigit():
            values[3] = line[26:33].replace(" ", "0")
        whole = len(line) >= LINE_LENGTH - (not summed)
    else:
        values = line.split()[1:]
        if line[0] == "1" and re.fullmatch(fields[2].form, "".join(values[1:2])):
            values.insert(1, "")  # No designator.
        whole = len(line) >= LINE_LENGTH
        # The revolution number may follow the mean motion with no gap.
        values[6:7] = [re.sub(r"(\.\d{8})\d+$", r"\1", value) for value in values[6:7]]
        values = (values + [""] * len(fields))[: len(fields)]
    if not whole and not (squeezed and _sums(line) and re.search(r" \d \d+$|\d\.\d{8} ?\d+$", line)):
        cut = next((field.name for field in fields if field.last > len(line)), None)
        cause = f"It is truncated at the {cut}." if cut else "Is it truncated, or is a character lost?"
        raise InputError(f"{place}: an element line has {LINE_LENGTH} characters, not {len(line)}. {cause}")
    for field, value in zip(fields, values, strict=True):
        if not re.fullmatch(field.form, value, re.ASCII):
            raise InputError(
                f"{place}: the {field.name} (columns {field.first} to {field.last}) cannot be read from {value[:20]!r}."
            )
    return values


def _power(text: str) -> float:
    if match := re.fullmatch(r"([+-]?)(\d+)([ +-])(\d)", text):
        sign, digits, direction, exponent = match.groups()
        return float(f"{sign}0.{digits.zfill(5)}") * math.pow(10, int(direction + exponent))
    return float(text or 0)


def _checksum(line: str) -> int:
    return sum(line[:-1].encode().translate(_WORTH)) % 10


def _sums(line: str) -> bool:
    return line[-1:] == str(_checksum(line))
