"""What each column of a station list means. A JSON object's properties count as its columns."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from fedltsat.errors import InputError, listing, log
from fedltsat.files.table import bracketed, title_key
from fedltsat.orbital.sources.measures import (
    DEGREES_PER,
    HEMISPHERES,
    PLAIN_WORDS,
    UNITS,
    Marks,
    marks_of,
    unit_in,
    words_of,
)

# Best first. An `elevation` is a height or a mask, according to its unit.
_TITLES = {
    "name": "name stationname station groundstation sitename site location id",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "altitude": "altitude alt height",
    "elevation": "elevation elev el",
    "mask": "minelevation minimumelevation elevationmask mask minel minhorizon minelev elevationmin elevmin elmin "
    "maskangle elevmask elmask minelevationangle minimumelevationangle elevationmaskangle elevationangle horizon "
    "horizonmask minimumhorizon cutoff cutoffangle elevationcutoff elevationlimit maskelevation minangle",
    "antennas": "antennas antennacount numberofantennas numantennas nantennas",
    "to_ground": "toground togroundrate ratetoground",
    "to_space": "tospace tospacerate ratetospace",
    # These say something of another column.
    "unit": "unit units uom",
    "hemisphere": "hemisphere hemispheres",
    "latitude hemisphere": "ns northsouth",
    "longitude hemisphere": "ew eastwest",
}
_KNOWN = {title: (role, rank) for role, own in _TITLES.items() for rank, title in enumerate(own.split())}
MEASURES = ("latitude", "longitude", "altitude", "elevation", "mask")
_COMPANIONS = {
    **dict.fromkeys(("unit", "units", "uom"), "unit"),
    **dict.fromkeys(("hemisphere", "hemi", "hem", "dir", "direction", "ref", "ns", "ew"), "hemisphere"),
    **dict.fromkeys(("min", "minutes"), "minutes"),
    **dict.fromkeys(("sec", "seconds"), "seconds"),
}
_OWNERS = ("station", "site", "gs", "ground")
_GLUED_UNIT = re.compile(r"(.+?)(degrees|deg|radians|rad|metres|meters|km|ft|feet|m)")
RATE_UNIT = re.compile(r"(?<![a-z])[kmg]?(?:bps|bits?/s|bytes?/s|b/s)(?![a-z])", re.I)


class Column(NamedTuple):
    title: str
    role: str
    rank: int = 0
    words: tuple[str, ...] = ()  # Those of its title besides the name.
    marks: Marks = Marks()


def role_of(title: str) -> str:
    return _column(title[:200]).role


def columns_by_role(values: Mapping[str, Sequence[str]], place: str) -> dict[str, list[Column]]:
    """For each role the columns that can fill it, best first. `values` holds each title's cells."""
    columns = [_column(title[:200])._replace(title=title) for title in values]
    has_altitude = any(column.role == "altitude" for column in columns)
    stated = {unit_in(f"0 {cell}") for c in columns if c.role == "elevation unit" for cell in values[c.title]}
    roles: dict[str, list[Column]] = {}
    for column in columns:
        role, rank = column.role, column.rank
        marks = marks_of(list(column.words), column.title, place) if role in MEASURES else Marks()
        if role == "elevation":
            role, rank = _elevation_role(column.title, marks, values[column.title], stated, has_altitude, place), 500
        if role in MEASURES:
            _check_words(column, marks, place)
        if role == "unit" and not all(UNITS.keys() & words_of(cell) for cell in values[column.title] if cell):
            continue  # It is some other kind of unit, and gets the warning for a column that is not used.
        roles.setdefault(role, []).append(column._replace(role=role, rank=rank, marks=marks))
    return {role: sorted(own, key=lambda column: column.rank) for role, own in roles.items() if role}


def _elevation_role(
    title: str, marks: Marks, cells: Sequence[str], stated: set[str | None], has_altitude: bool, place: str
) -> str:
    units = ({marks.unit} if marks.unit else stated | set(map(unit_in, cells))) - {None}
    if units & DEGREES_PER.keys():
        return "mask"
    if not units and has_altitude:
        return ""
    if not units and any(cells) and all(re.fullmatch(r"([1-3]?[05]|\d)?([.,]0*)?", cell) for cell in cells):
        log.warning(f"{place}: {title!r} is read as a height in metres. If it is a mask, title it min_elevation.")
    return "altitude"


def _check_words(column: Column, marks: Marks, place: str) -> None:
    if {"ddmm", "ddmmss", "dddmm", "dddmmss", "geocentric", "grad", "gon", "mrad", "arcsec"} & set(column.words):
        raise InputError(f"{place}: {column.title[:40]!r} cannot be read. Give geodetic degrees, as in -33.9.")
    if strange := [w for w in column.words if w not in UNITS and w not in HEMISPHERES and w not in PLAIN_WORDS]:
        unit = marks.unit or ("metres" if column.role in ("altitude", "elevation") else "degrees")
        log.warning(f"{place}: in {column.title[:40]!r}, {listing(strange)} is not understood. It is read in {unit}.")


@lru_cache(maxsize=1024)
def _column(title: str) -> Column:
    notes = [word for note in bracketed(title) for word in words_of(note)]
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", title)
    words = words_of(bare)
    if (known := _KNOWN.get(title_key(title))) and not (known[0] in MEASURES[:2] and notes in (["min"], ["sec"])):
        return Column(title, *known, (*notes, *(word for word in words if word in "°º˚")))
    if (known := _KNOWN.get(title_key(RATE_UNIT.sub("", bare)))) and known[0] in ("to_ground", "to_space"):
        return Column(title, *known)

    qualifiers = [word for word in words if word in UNITS or word in HEMISPHERES or word in PLAIN_WORDS]
    rest = [word for word in words if word not in qualifiers]
    owned = len(rest) > 1 and rest[0] in _OWNERS
    rest = rest[owned:]
    if title_key(title) in _KNOWN:
        rest, notes = rest + notes, []
    key = "".join(rest)
    if key not in _KNOWN and (glued := _GLUED_UNIT.fullmatch(key)) and glued[1] in _KNOWN:
        key, qualifiers = glued[1], [*qualifiers, glued[2]]
    role, rank = _KNOWN.get(key, ("", 0))
    if role in MEASURES or (owned and role == "name" and not qualifiers):
        return Column(title, role, rank + 100 * owned, (*qualifiers, *notes))
    role, _ = _KNOWN.get("".join(rest[:-1]), ("", 0))
    if role in MEASURES and rest[-1] in _COMPANIONS:
        return Column(title, f"{role} {_COMPANIONS[rest[-1]]}")
    return Column(title, "")
