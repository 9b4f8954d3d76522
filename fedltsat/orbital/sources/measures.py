"""Angles and heights as people write them, with a unit or a hemisphere in a title, a value or a column beside it."""

import math
import re
from typing import NamedTuple

from fedltsat.errors import InputError
from fedltsat.files.table import PLAIN_SIGNS, bracketed, parse_number

MAX_VALUE_CHARACTERS = 100


def _spelled(meanings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


UNITS = _spelled(
    {
        "degrees": "° º ˚ deg degs degree degrees dd",
        "radians": "rad rads radian radians",
        "m": "m meter meters metre metres masl",
        "km": "km kms kilometer kilometers kilometre kilometres",
        "ft": "ft foot feet",
        "mi": "mi mile miles",
        "yd": "yd yard yards",
        "cm": "cm",
        "mm": "mm",
    }
)
METRES_PER = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344, "yd": 0.9144, "cm": 0.01, "mm": 0.001}
DEGREES_PER = {"degrees": 1.0, "radians": 180 / math.pi}
HEMISPHERES = _spelled({"N": "n north", "S": "s south", "E": "e east", "W": "w west"})
# Words that change nothing about how a number is read.
_PLAIN = """in is of to for the and or above sea level mean msl amsl asl wgs 84 ellipsoid ellipsoidal hae geodetic
geographic gps decimal dec signed dms positive pos plus negative neg minus epsg 4326 0 90 180 360 optional approx"""
PLAIN_WORDS = frozenset(_PLAIN.split())
_SIGNS = _spelled({"+": "+ positive pos plus", "-": "- negative neg minus"})
_OPPOSITE = {"N": "S", "S": "N", "E": "W", "W": "E"}
_QUANTITY = re.compile(r"(.*\d\.?) ?([^\d]*)", re.S)
_POINT = r"(north|south|east|west|[nsew])"
_HEMISPHERE = re.compile(rf"^{_POINT}(?![a-z])\.?|(?:(?<![a-z])|(?<=deg)){_POINT}\.?$", re.I)
_SEXAGESIMAL = re.compile(
    r"([+-]?\d+)(?: ?(?:[°º˚:d]|deg) ?| )([\d.,]+)(?: ?['\u2032\u2019m])?"
    r"(?:(?:(?<=\D) ?|[ :])([\d.,]+) ?(?:[\"\u2033\u201d]|''|\u2032\u2032)?)?"
)


class Marks(NamedTuple):
    """What is said of a number: its unit, and the hemisphere in which it counts as positive."""

    unit: str | None = None
    hemisphere: str | None = None

    def over(self, other: "Marks") -> "Marks":
        return Marks(self.unit or other.unit, self.hemisphere or other.hemisphere)


def words_of(text: str) -> list[str]:
    """`minElevation_deg` gives min, elevation and deg."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200])
    return re.findall(r"[°º˚]|[^\W\d_º]+|\d+", parted.lower().replace("a.s.l", "asl").replace("m.s.l", "msl"))


def marks_of(words: list[str], title: str, place: str) -> Marks:
    """The marks among the words that a title holds besides its name. `(N/S)` and `(S negative)` both mean north."""
    units = {UNITS[word] for word in words if word in UNITS}
    if len(units) > 1:
        raise InputError(f"{place}: {title[:40]!r} names more than one unit. Keep one.")
    points = [HEMISPHERES[word] for word in words if word in HEMISPHERES]
    # A hyphen is a minus only in brackets, and not where it joins two words or stands in a range.
    signed = re.findall(r"\+(?!\d)|(?<!\w)-(?!\d)|-(?!\w)", " ".join(bracketed(title[:200])).translate(PLAIN_SIGNS))
    signs = [_SIGNS[word] for word in words if word in _SIGNS] or signed
    hemisphere: str | None
    if points and len(signs) == len(points):
        hemisphere = points[0] if signs[0] == "+" else _OPPOSITE[points[0]]
    else:
        hemisphere = points[0] if len(set(points)) == 1 else None
    return Marks(next(iter(units), None), hemisphere)


def unit_in(written: str) -> str | None:
    """The unit that a value ends with."""
    return _split(written[:MAX_VALUE_CHARACTERS])[1]


def parse_measure(
    written: str, unit: str | None, scales: dict[str, float], place: str, name: str, decimal_mark: str | None = None
) -> float:
    """The number in the first unit of `scales`. A unit in the value wins over `unit`."""
    number, own = _split(written) if len(written) <= MAX_VALUE_CHARACTERS else (written, None)
    unit = own or unit or next(iter(scales))
    if unit not in scales:
        raise InputError(f"{place}: {name} is in {unit}, but must be in one of {', '.join(scales)}.")
    # Nothing in km is in the thousands, so there 1,200 can only be 1.2.
    return scales[unit] * parse_number(number, place, name, None if scales[unit] > 1 else decimal_mark)


def parse_coordinate(written: str, marks: Marks, place: str, name: str) -> tuple[float, bool]:
    """Degrees north or east from `-33.9`, `33,9 S`, `33°54'S` or `0.59 rad`, and whether `marks` turned the sign."""
    hemispheres, below, above = ("NS", 90, 90) if name == "latitude" else ("EW", 180, 360)
    text = " ".join(written.split()).lstrip("'").translate(PLAIN_SIGNS)
    if not text or len(text) > MAX_VALUE_CHARACTERS:
        raise InputError(
            f"{place}: {name} " + (f"{text[:40]!r} is not a number of degrees." if text else "is missing.")
        )
    text = re.sub(r"(\dm ?[\d.,]+)s", r'\1"', text)  # In 33d54m10s, the s is not south.
    point = _HEMISPHERE.search(text)
    own = HEMISPHERES[(point[1] or point[2]).lower()] if point else None
    text = (text[: point.start()] + text[point.end() :]).strip() if point else text
    try:
        if parts := _SEXAGESIMAL.fullmatch(text):
            degrees, minutes, seconds = (abs(parse_number(part, place, name)) for part in parts.groups("0"))
            size = degrees + minutes / 60 + seconds / 3600 if minutes < 60 and seconds <= 60 else math.nan
        else:
            size = abs(parse_measure(text, marks.unit, DEGREES_PER, place, name))
    except InputError:
        size = math.nan
    if math.isnan(size):
        unit = f" in {marks.unit}" if marks.unit in METRES_PER else ""
        raise InputError(f"{place}: {name} {written[:40]!r}{unit} is not a number of degrees.")

    hemisphere, negative = own or marks.hemisphere or hemispheres[0], text.startswith("-")
    swapped = "Are latitude and longitude swapped?"
    if hemisphere not in hemispheres:
        raise InputError(f"{place}: {name} {text} {hemisphere} points the wrong way. {swapped}")
    if negative and own == hemispheres[1]:
        raise InputError(f"{place}: {name} {written} has both a sign and a hemisphere. Keep one.")
    if negative and own:
        raise InputError(f"{place}: {name} {written} has both a sign and a hemisphere, and they disagree. Keep one.")
    turned = hemisphere == hemispheres[1]
    value = -size if negative != turned else size
    if not -below - 1e-3 <= (-value if turned else value) <= above + 1e-3:  # π/2, rounded up, is still the pole.
        raise InputError(f"{place}: {name} {value:g} is outside {-below}..{above}. {swapped}")
    value = min(max(value, -90), 90) if name == "latitude" else value - 360 * (value > 180) + 360 * (value < -180)
    return value, turned and not own


def _split(written: str) -> tuple[str, str | None]:
    if match := _QUANTITY.fullmatch(written.strip()):
        if match[2] in ("'", "\u2032"):
            return match[1], "ft"
        words = [word for word in words_of(match[2]) if word not in PLAIN_WORDS]
        if len(words) == 1 and words[0] in UNITS:
            return match[1], UNITS[words[0]]
    return written, None
