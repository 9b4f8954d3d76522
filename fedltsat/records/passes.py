"""The passes that `fedltsat passes` lists, and their table."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedltsat.errors import InputError, Remarks, listing, log
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_cell
from fedltsat.files.times import HOUR_MS
from fedltsat.orbital.bodies import Passes
from fedltsat.orbital.mission import open_contact_plan, passes_until
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.records.wording import counted
from fedltsat.settings import Settings

DEFAULT_HOURS = 24
MAX_HOURS = 24 * 366
MAX_PAIR_DAYS = 20_000_000  # Satellites × stations × days.


@dataclass(frozen=True)
class PassList:
    """Every pass from the plan's start to `end_ms`, in order of time."""

    settings: Settings
    contacts: ContactPlan
    end_ms: int
    passes: Passes
    warnings: list[str]

    def __str__(self) -> str:
        count = len(self.passes.start_ms)
        return (
            f"{count:,} pass{'es' * (count != 1)} of {counted(len(self.contacts.satellites), 'satellite')}"
            f" over {counted(len(self.contacts.stations), 'station')}"
        )


def list_passes(settings: Settings, hours: float | None) -> PassList:
    if hours is not None and not 1 / HOUR_MS <= hours <= MAX_HOURS:
        raise InputError(f"--hours is {hours:g}, but must be above 0 and at most {MAX_HOURS}.")
    with Remarks() as remarks:
        contacts = open_contact_plan(settings.constellation, settings.ground)
        end_ms = _end_ms(contacts, hours)
        passes = passes_until(contacts, end_ms)
        if len(unseen := np.setdiff1d(np.arange(len(contacts.satellites)), passes.satellite)):
            log.warning(f"No pass in this time for {listing(contacts.satellites[at] for at in unseen)}.")
    return PassList(settings, contacts, end_ms, passes, remarks.lines)


def _end_ms(contacts: ContactPlan, hours: float | None) -> int:
    end_ms = (
        contacts.end_ms
        if hours is None and contacts.end_ms
        else contacts.start_ms + round((hours or DEFAULT_HOURS) * HOUR_MS)
    )
    if (
        len(contacts.satellites) * len(contacts.stations) * (end_ms - contacts.start_ms) / (24 * HOUR_MS)
        > MAX_PAIR_DAYS
    ):
        raise InputError(f"--hours: satellites × stations × days is past the limit of {MAX_PAIR_DAYS:,}.")
    return max(end_ms, contacts.start_ms + 1)


def passes_csv(listed: PassList) -> str:
    contacts, passes = listed.contacts, listed.passes
    satellites = [f"{satellite.id},{csv_cell(satellite.name)}" for satellite in contacts.satellites]
    stations = [csv_cell(station.name) for station in contacts.stations]
    starts, ends = (
        np.datetime_as_string(edge.astype("datetime64[ms]")).tolist() for edge in (passes.start_ms, passes.end_ms)
    )
    rows = zip(
        passes.satellite.tolist(),
        passes.station.tolist(),
        starts,
        ends,
        passes.max_elevation_degrees.tolist(),
        strict=True,
    )
    return "satellite,name,station,start,end,max_elevation\n" + "".join(
        f"{satellites[satellite]},{stations[station]},{start}Z,{end}Z,{'' if math.isnan(peak) else f'{peak:.2f}'}\n"
        for satellite, station, start, end, peak in rows
    )


def write_passes(
    settings: Settings, hours: float | None, out: Path | None, as_text: Callable[[PassList], str] = passes_csv
) -> None:
    if out and out.exists():
        raise InputError(f"{out}: already exists. Choose another --out.")
    listed = list_passes(settings, hours)
    text = as_text(listed)
    if out is None:
        sys.stdout.write(text)
        return
    try:
        write_atomically(out, text)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}.") from None
    print(f"Wrote {listed} to {out}.")
