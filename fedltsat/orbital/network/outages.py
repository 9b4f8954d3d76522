"""Outages that a scenario writes in."""

import math
import re

from fedltsat.errors import InputError
from fedltsat.files.times import HOUR_MS
from fedltsat.orbital.network.contact_plan import ContactPlan

Outages = dict[int, list[tuple[float, float]]]  # For a satellite's index, when it goes down and comes back.

_HOURS = r"(\d+(?:\.\d+)?)"


def parse_outages(text: str | None, contacts: ContactPlan) -> Outages:
    index = {satellite.id: at for at, satellite in enumerate(contacts.satellites)}
    outages: Outages = {}
    for item in filter(None, map(str.strip, (text or "").split(","))):
        match = re.fullmatch(rf"(\d{{1,15}}) ?@ ?{_HOURS}\.\.{_HOURS}?", item)
        if not match:
            raise InputError(
                f"faults.outages: {item!r} is not like 7@2..5 (satellite 7, hours 2 to 5) or 7@2.. (for good)."
            )
        if int(match[1]) not in index:
            raise InputError(f"faults.outages: no satellite with the id {match[1]} takes part.")
        first, last = float(match[2]), float(match[3] or math.inf)
        if last <= first:
            raise InputError(f"faults.outages: {item} ends before it starts.")
        outages.setdefault(index[int(match[1])], []).append(
            (contacts.start_ms + first * HOUR_MS, contacts.start_ms + last * HOUR_MS)
        )
    return outages
