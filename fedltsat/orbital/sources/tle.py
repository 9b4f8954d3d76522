"""Two-line and three-line element sets."""

import re

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from fedltsat.errors import InputError, log
from fedltsat.orbital.bodies import Satellite

LINE_LENGTH = 69
_NUMBER = r"[ \dA-HJ-NP-Z][ \d]{3}\d"  # Alpha-5 puts a letter first.
_ANGLE = r"[ \d]{3}\.\d{4}"
_POWER = r"[ +-][ \d]{5}[ +-]\d"
# Loose enough to know a damaged line, and strict enough to pass over a name such as "1 KUNS-PF".
ELEMENT_LINE = re.compile(
    r"^[ \t]*(1\s+[\dA-Z]?\d{1,4}[UCS ]\s*\S*\s+\d{2}[ \d]{3}\.|1 [\dA-Z]\d{4}[UCS]|2\s+\w{1,5}\s+\d+\.\d)", re.M
)
_LAYOUTS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +0-]\.\d{{8}} {_POWER} {_POWER} [ \d] [ \d]{{4}}\d"
    ),
    "2": re.compile(rf"2 {_NUMBER} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]{{2}}\.\d{{8}}[ \d]{{5}}\d"),
}


def read_tle(text: str, source: str) -> list[Satellite]:
    lines = [(f"{source}, line {number}", line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    remaining = iter([(place, line) for place, line in lines if line and not line.startswith("#")])
    satellites: list[Satellite] = []
    name = name_place = ""
    for place, line in remaining:
        if not ELEMENT_LINE.match(line):
            if name and satellites:
                raise InputError(f"{name_place}: {name[:40]!r} has no element lines after it.")
            if name:
                log.warning(f"{name_place}: {name[:40]!r} is taken for a title.")
            name, name_place = line.removeprefix("0 ").strip(), place
            continue
        _check(line, "1", place)
        second_place, second = next(remaining, (place, ""))
        _check(second, "2", second_place)
        if line[2:7] != second[2:7]:
            raise InputError(f"{second_place}: satellite {second[2:7]} follows a first line for {line[2:7]}.")
        orbit = Satrec.twoline2rv(line, second)
        satellites.append(Satellite(orbit.satnum, name or str(orbit.satnum), orbit))
        name = ""
    if name:
        raise InputError(f"{name_place}: {name[:40]!r} has no element lines after it. Was the file cut short?")
    return satellites


def _check(line: str, which: str, place: str) -> None:
    if not line.startswith(which):
        raise InputError(f"{place}: line {which} of an element set is missing. Is the set truncated?")
    if len(line) != LINE_LENGTH:
        cause = "Is it truncated, or were its spaces squeezed?" if len(line) < LINE_LENGTH else "What follows it?"
        raise InputError(f"{place}: an element line has {LINE_LENGTH} characters, not {len(line)}. {cause}")
    if not line.isascii() or not _LAYOUTS[which].fullmatch(line):
        raise InputError(f"{place}: the columns do not follow the TLE layout.")
    if (checksum := compute_checksum(line)) != int(line[-1]):
        raise InputError(f"{place}: the checksum is {line[-1]}, but the line sums to {checksum}. Download it again.")
