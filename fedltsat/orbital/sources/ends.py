"""Which end of a contact is the satellite. STK lists a pair in whichever order the user picked it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, NamedTuple

from fedltsat.errors import InputError
from fedltsat.files.table import title_key

Kind = Literal["satellite", "station"]

# STK's classes of object. A part, such as a sensor, stands for whatever carries it.
_ON_THE_GROUND = ("Facility", "Place", "Target", "AreaTarget", "GroundStation", "GroundVehicle", "Ship", "Aircraft")
KINDS: dict[str, Kind] = {"Satellite": "satellite", **dict.fromkeys(_ON_THE_GROUND, "station")}
PARTS = "Sensor|Receiver|Transmitter|Antenna|Radar"
_OBJECT = re.compile(rf"(?:(?:From|To) )?(?:(?:.*?/)??({'|'.join(KINDS)})/|({'|'.join(KINDS)}) )?(.*)", re.S)
_PART = re.compile(rf"(?:^|/)(?:{PARTS})[ /]")
_OTHER: dict[Kind, Kind] = {"satellite": "station", "station": "satellite"}


class End(NamedTuple):
    name: str
    kind: Kind | None = None
    named: bool = True  # False for a stand-in, where the file names only the other end or neither.


Pair = tuple[End, End]


def ends_of(cells: Mapping[str, str], headed: Pair, place: str) -> Pair:
    """The two ends of a row: those that its cells name, and else those of the heading above it."""
    for column in ("satellite", "station", "from", "to", "strand"):
        if cells.get(column) == "":
            raise InputError(f"{place}: the {column} cell is empty. Was the file cut short?")
    if "strand" in cells and not {"from", "to"} <= cells.keys():
        hops = re.split(" (?:to|To|-) ", cells["strand"])
        if len(hops) != 2:
            raise InputError(f"{place}: a strand must join one satellite and one station, as in A to B.")
        cells = {"from": hops[0], "to": hops[1]}
    ends = [_object(cells, side, place) for side in ("from", "to") if side in cells]
    if len(ends) < 2 and (name := cells.get("satellite") or cells.get("name")):
        ends.append(End(name, "satellite"))
    if len(ends) < 2 and "station" in cells:
        ends.append(End(cells["station"], "station"))
    if len(ends) == 1:
        (end,) = ends
        if end.kind is None:
            raise InputError(_question(place, f"whether {end.name[:40]!r} is a satellite or a station", end.name))
        ends += [other for other in headed if other.kind != end.kind and other.name != end.name][:1]
    return (ends[0], ends[1]) if len(ends) == 2 else headed


def orient(places: Mapping[Pair, str], station_names: Callable[[], Iterable[str]]) -> list[tuple[str, str]]:
    """The satellite and the station of each pair. What is known of one name settles every name that it meets."""
    kinds = {end.name: end.kind for pair in places for end in pair if end.kind and end.named}
    partners = defaultdict(list)
    for first, second in places:
        if not (first.kind and second.kind):
            partners[first.name].append(second.name)
            partners[second.name].append(first.name)

    def spread() -> None:
        known = list(kinds)
        for name in known:
            for partner in partners.get(name, []):
                if partner not in kinds:
                    kinds[partner] = _OTHER[kinds[name]]
                    known.append(partner)

    spread()
    if unknown := partners.keys() - kinds.keys():
        stations = set(map(title_key, station_names())) - {""}
        kinds |= {name: "station" for name in unknown if title_key(name) in stations}
        spread()

    oriented = []
    for (first, second), place in places.items():
        one, other = (end.kind or kinds.get(end.name) for end in (first, second))
        if one is None or other is None:
            doubt = f"which of {first.name[:40]!r} and {second.name[:40]!r} is the satellite"
            raise InputError(_question(place, doubt, "NAME"))
        if one == other:
            cure = "Export only those to the ground" if one == "satellite" else "Export only those to satellites"
            raise InputError(
                f"{place}: an access between two {one}s, {first.name[:40]} and {second.name[:40]}. {cure}."
            )
        oriented.append((first.name, second.name) if one == "satellite" else (second.name, first.name))
    return oriented


def _object(cells: Mapping[str, str], side: str, place: str) -> End:
    """An object such as `To Place Kiruna` or `Satellite/A/Sensor/B`, and its kind if anything in the row shows it."""
    kind, name = _classed(cells[side])
    parent = cells.get(f"{side} parent", "")
    if not kind and parent not in ("", "No Parent", "N/A") and (_PART.match(name) or _classed(parent)[0]):
        kind, name = _classed(parent)
    elif not kind and _PART.match(name):
        raise InputError(f"{place}: nothing says what carries {name[:40]!r}. Export the parents too, or full paths.")
    if kind:
        return End(_PART.split(name)[0] or name, kind)
    # Only a satellite has pass numbers, and STK writes N/A for the other end.
    other = "to" if side == "from" else "from"
    if cells.get(f"{side} pass", "").isdigit() and cells.get(f"{other} pass") == "N/A":
        return End(name, "satellite")
    if re.fullmatch(r"[1-9]\d{2,5}([.,]\d*)?", cells.get(f"{side} km", "")) and re.fullmatch(
        r"-?\d([.,]\d*)?", cells.get(f"{other} km", "")
    ):
        return End(name, "satellite")  # A hundred km up, while the other is under ten.
    return End(name)


def _classed(text: str) -> tuple[Kind | None, str]:
    in_path, in_front, name = _OBJECT.findall(text)[0]
    return KINDS.get(in_path or in_front), name


def _question(place: str, doubt: str, name: str) -> str:
    return (
        f"{place}: nothing says {doubt}. Mark them as Satellite/{name[:40]} or Facility/{name[:40]}, title the columns"
        " satellite and station, or name the stations in ground.stations or ground.select."
    )
