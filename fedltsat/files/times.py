"""Instants as whole milliseconds of Unix time, and the ways that files spell them."""

import re
from datetime import UTC, datetime, timedelta

from fedltsat.errors import InputError

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?:[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))? ?(?P<half>[AP]M)?)?"
    r" ?(?:Z|UTCG?|GMT|(?P<offset>[+-]\d\d(?::?\d\d)?))?"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<year>\d{4})-(?P<day>\d{3})",
)
_SPELLINGS = [re.compile(date + _CLOCK, re.I) for date in _DATES]


def parse_time(text: str, place: str) -> datetime:
    """An ISO 8601, CCSDS or STK time. One with no offset is in UTC."""
    plain = " ".join(text.split())
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(plain):
            try:
                return _assemble(match.groupdict())
            except (ValueError, OverflowError):
                break
    cause = "could be day/month or month/day" if re.match(r"\d\d?[/-]\d\d?[/-]\d", plain) else "is not a time"
    raise InputError(f"{place}: {text[:40]!r} {cause}. Write it like 2026-04-27T10:38:42Z.")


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
