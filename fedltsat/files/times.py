"""Instants as whole milliseconds of Unix time, and the ways that files spell them."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Literal

from fedltsat.errors import InputError

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
MAX_TIME_CHARACTERS = 80

DateOrder = Literal["day first", "month first"] | None

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?:[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))? ?(?P<half>[AP]M)?)?"
    r" ?(?:Z|UTCG?|GMT|(?P<offset>[+-]\d\d(?::?\d\d)?))?"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/ ](?P<month>[a-z]{3,9})[.,]?[-/ ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    r"(?P<year>\d{4})[-/ ](?P<month>[a-z]{3,9})[-/ ](?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<next>\d\d?)(?P=mark)(?P<year>\d{4})",
    r"(?P<year>\d{4})[-/](?P<day>\d{3})",
)
_COMPACT = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)T(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d*)?)?Z?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [re.compile(spelling, re.I) for spelling in (*(_WEEKDAY + date + _CLOCK for date in _DATES), _COMPACT)]
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d{4}")


def parse_time(text: str, place: str, order: DateOrder = None) -> datetime:
    """An ISO 8601, CCSDS or STK time. One with no offset is in UTC. `order` settles a date such as 01/02/2024."""
    plain = " ".join(text.split())
    cause = "could be day/month or month/day" if re.match(r"\d\d?[/-]\d\d?[/-]\d\d?\b", plain) else "is not a time"
    for spelling in _SPELLINGS if len(plain) <= MAX_TIME_CHARACTERS else []:
        if match := spelling.fullmatch(plain):
            parts = match.groupdict()
            if "first" in parts:
                pair = parts["first"], parts["next"]
                # Those who write dates with dots put the day first.
                own = date_order([match[0][match.start("first") :]]) or order or (parts["mark"] == "." and "day first")
                if not own and int(pair[0]) != int(pair[1]) and max(map(int, pair)) <= 12:
                    cause = "could be day/month or month/day"
                    break
                parts["day"], parts["month"] = pair[::-1] if own == "month first" else pair
            try:
                return _assemble(parts)
            except (ValueError, OverflowError):
                break
    raise InputError(f"{place}: {text[:40]!r} {cause}. Write it like 2026-04-27T10:38:42Z.")


def date_order(dates: Iterable[str], title: str = "") -> DateOrder:
    """The order that a column's dates, and a title such as `start (DD/MM/YYYY)`, show. None if both or neither."""
    day_first, month_first = (bool(re.search(form, title, re.I)) for form in (r"\bdd?\Wmm?\Wy", r"\bmm?\Wdd?\Wy"))
    for match in filter(None, map(_YEAR_LAST.match, dates)):
        day_first |= int(match[1]) > 12
        month_first |= int(match[2]) > 12
    if day_first == month_first:
        return None
    return "day first" if day_first else "month first"


def to_ms(time: datetime) -> int:
    return round(time.timestamp() * 1000)


def iso(time_ms: int) -> str:
    time = datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=time_ms)
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _assemble(parts: dict[str, str | None]) -> datetime:
    year, day = int(parts["year"] or 0), int(parts["day"] or 0)
    if month := parts.get("month"):
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        date = datetime(year, number, day, tzinfo=UTC)
    else:
        date = datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1)
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    if date.year != year or hour > 24 or minute > 59 or second >= 61:
        raise ValueError
    if offset := (parts["offset"] or "").replace(":", ""):
        hour -= int(offset[:3])
        minute -= int(offset[0] + (offset[3:] or "0"))
    return date + timedelta(hours=hour, minutes=minute, seconds=second)
