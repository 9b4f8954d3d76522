"""The text reports of STK and GMAT: tables set in spaces, each under a heading that names its two ends."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fedltsat.errors import InputError, log
from fedltsat.files.table import DELIMITERS, bracketed, split_line, title_key
from fedltsat.files.times import DateOrder, date_order
from fedltsat.orbital.sources.ends import KINDS, PARTS, End, Pair

MAX_HEADING_CHARACTERS = 500


def _timed(titles: str) -> list[str]:
    return [title + scale for title in titles.split() for scale in ("", "utc", "utcg")]


COLUMNS = {
    "start": _timed("start starttime aos"),
    "end": _timed("end stop stoptime endtime los"),
    "duration": ["duration"],
    "satellite": ["satellite", "satellitename", "spacecraft", "sat"],
    "name": ["name"],
    "station": ["station", "stationname", "groundstation", "facility", "observer", "site"],
    "strand": ["strandname"],
    "elevation": ["maxelevation", "maximumelevation"],
    **{side: [f"{side}object", side] for side in ("from", "to")},
    **{f"{side} parent": [f"{side}parent"] for side in ("from", "to")},
    **{f"{side} pass": [f"{side}pass"] for side in ("from", "to")},
    **{f"{side} km": [f"{side}startalt"] for side in ("from", "to")},
}
STATISTICS = re.compile(
    r'^[" \t]*+((Global |Section )?Statistics|(Min|Max|Mean|Total) Duration|No Access(es)? Found)\b.*', re.I | re.M
)
_CLASSES = "|".join(KINDS)
_TITLE = re.compile(rf"((?:{_CLASSES})-.+?)-To-((?:{_CLASSES})-[^:]++)(?::|$)")
_HEADING = re.compile(
    r'^[" \t]*+(?:(?:Target|Observer)[ \t]*+:|[^\s,;"]{1,200}-To-[^\s,;"]++(?:[" \t,;]*+$|[ ,].*Report))', re.M
)
_SPACED_HEADER = re.compile(r"(?:Start Time|AOS) *+(?:\([^()\n]*+\) *+)?(?:Stop Time|End Time|LOS)")
_CLOCK = re.compile(r"\d:\d\d")
# For lines whose spaces were squeezed, so that a gap no longer parts the cells.
_SQUEEZED_CELL = re.compile(
    r"\d\d? [A-Za-z]{3} \d{4} [\d:.]++|(?:(?:Start|Stop|End) Time|Duration)(?: \([^()]*+\))?|\S++"
)
_UTC = re.compile(r"(?:utc(?:g|gregorian)?|gmt|z|iso(?:8601|ymd|yd)?|[ymdhs]{4,}t?[hmsf]*z?(?:utc)?|)")


class Entry(NamedTuple):
    """A pass as it was written. `ends` are those of the heading above it."""

    place: str
    cells: Mapping[str, str]
    ends: Pair
    in_seconds: bool  # Whether it has a duration in seconds, to check the times by.
    order: DateOrder

    @staticmethod
    def counts_seconds(title: str) -> bool:
        return any(unit.lower() in ("s", "sec", "secs", "seconds") for unit in bracketed(title))


def check_time_scale(title: str, place: str) -> None:
    for scale in bracketed(title):
        plain = re.sub(r"\+00?(:?00)?$", "", scale)
        if len(plain) > 40 or not _UTC.fullmatch(title_key(plain)):
            raise InputError(f"{place}: times are in {scale[:40]}. Export them in UTC (UTCG in STK).")


def is_report(text: str) -> bool:
    head = text[: 2**16]
    return bool(_SPACED_HEADER.search(head) or (_HEADING.search(head) and "Start Time" in head))


def report_entries(text: str, source: str) -> Iterator[Entry]:
    headings = _Headings()
    header: _Header | None = None
    since_count = total = 0
    for number, raw in enumerate(text.split("\n"), 1):
        line, place = raw.strip(), f"{source}, line {number}"
        if not line:
            continue
        if line.startswith("Number of events"):
            stated = line.rpartition(":")[2].strip(DELIMITERS + " ")
            if stated not in (str(since_count), str(total)):
                log.warning(f"{place}: the report counts {stated[:20]} events, but lists {since_count}.")
            since_count, header = 0, None
        elif line.startswith(("There are no", "#")) or headings.read(line.strip('",; \t'), place):
            continue
        elif found := _Header.of(line, place):
            header = found
            headings.open_table(source)
        elif header and line.startswith("(") and not _CLOCK.search(line):
            for unit in bracketed(line)[:2]:  # GMAT may put the units on a line of their own.
                check_time_scale(f"({unit})", place)
        elif header and (line.lstrip('"')[:1].isdigit() or _CLOCK.search(line)):
            cells = header.cells(line, place)
            if cells is not None:
                since_count, total = since_count + 1, total + 1
                yield Entry(place, cells, headings.ends, header.in_seconds, header.order)
        elif len(_CLOCK.findall(line)) > 2 and line[0].isdigit():
            raise InputError(f"{place}: a pass with no header above it.")


@dataclass
class _Headings:
    """What the lines above a table have said of its ends."""

    ends: Pair = (End("1", "satellite", named=False), End("Station", "station", named=False))
    tables: int = 0
    # From STK's title, for the two sides: the objects by the names that headings use. None where two share a name.
    listed: list[dict[str, End | None]] = field(default_factory=lambda: [{}, {}])
    targets: set[str] = field(default_factory=set)
    observers: set[str] = field(default_factory=set)

    def read(self, line: str, place: str) -> bool:
        """Whether the line is a heading."""
        if gmat := re.match(r"(Target|Observer)[ \t]*+:(.*)", line):
            name = gmat[2].strip()
            if not name:
                raise InputError(f"{place}: the {gmat[1].lower()} has no name. Was the file cut short?")
            is_target = gmat[1] == "Target"
            (self.targets if is_target else self.observers).add(name)
            if name in self.targets and name in self.observers:
                raise InputError(
                    f"{place}: {name[:40]} is a target and an observer. Report only contacts with stations."
                )
            self.ends = (End(name, "satellite"), self.ends[1]) if is_target else (self.ends[0], End(name, "station"))
            return True
        if "-To-" not in line or _CLOCK.search(line):
            return False
        if title := _TITLE.match(line):
            self.listed = [_objects(side) for side in title.groups()]
            line = "-To-".join(next(iter(side)) for side in self.listed)
        elif len(line) > MAX_HEADING_CHARACTERS:
            raise InputError(f"{place}: a heading longer than the limit of {MAX_HEADING_CHARACTERS} characters.")
        self.ends = self._pair(line, place)
        return True

    def open_table(self, source: str) -> None:
        self.tables += 1
        if not self.ends[0].named:
            self.ends = self.ends[0]._replace(name=str(self.tables)), self.ends[1]
            if self.tables == 2:
                log.warning(f"{source} has no headings, so a table that names no satellite is taken for one.")

    def _pair(self, heading: str, place: str) -> Pair:
        # A name may itself hold "-To-", so the title says where to cut.
        cuts = [cut.start() for cut in re.finditer("(?=-To-)", heading[:MAX_HEADING_CHARACTERS])] or [len(heading)]
        at = next((at for at in cuts if heading[:at] in self.listed[0]), cuts[0])
        first, second = (
            side.get(name, End(name)) for side, name in zip(self.listed, (heading[:at], heading[at + 4 :]), strict=True)
        )
        if first is None or second is None:
            raise InputError(f"{place}: several objects in {heading[:60]} have one name. Give each its own in STK.")
        return first, second


def _objects(side: str) -> dict[str, End | None]:
    """`Satellite-A, Satellite-B-Sensor-C` gives the satellite A under A, and the satellite B under C."""
    objects: dict[str, End | None] = {}
    for item in side.split(","):
        kind, _, path = item.strip().partition("-")
        names = re.split(f"-(?:{PARTS})-", path)
        end = End(names[0], KINDS.get(kind))
        objects[names[-1]] = end if objects.get(names[-1], end) == end else None
    return objects


@dataclass(frozen=True)
class _Header:
    delimiter: str  # A space for a table set in spaces.
    count: int
    positions: dict[str, int]
    in_seconds: bool
    order: DateOrder

    @staticmethod
    def of(line: str, place: str) -> "_Header | None":
        if "Time" not in line and "AOS" not in line:
            return None
        for delimiter, titles in (*((mark, split_line(line, mark)) for mark in DELIMITERS), *_spaced(line)):
            keys = {title_key(title): at for at, title in reversed(list(enumerate(titles)))}
            positions = {name: keys[key] for name, own in COLUMNS.items() for key in reversed(own) if key in keys}
            if "start" in positions and "end" in positions:
                for edge in ("start", "end"):
                    check_time_scale(titles[positions[edge]], place)
                in_seconds = "duration" in positions and Entry.counts_seconds(titles[positions["duration"]])
                return _Header(delimiter, len(titles), positions, in_seconds, date_order([], line))
        return None

    def cells(self, line: str, place: str) -> dict[str, str] | None:
        """None for the time at which a report was made, which stands alone on a line."""
        ways = [cells for _, cells in _spaced(line)] if self.delimiter == " " else [split_line(line, self.delimiter)]
        for cells in ways:
            if len(cells) == self.count:
                return {name: cells[at] for name, at in self.positions.items()}
        if re.fullmatch(r"\d\d? [A-Za-z]{3} \d{4} \d\d:\d\d:\d\d", line):
            return None
        raise InputError(f"{place}: {len(ways[0])} cells under {self.count} titles. Was the file cut short?")


def _spaced(line: str) -> list[tuple[str, list[str]]]:
    return [(" ", re.split(r"\s{2,}|\t", line)), (" ", _SQUEEZED_CELL.findall(line))]
