"""The table that `fedltsat passes` writes."""

import math
import sys
from pathlib import Path

import numpy as np

from fedltsat.errors import InputError, listing, log
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_cell
from fedltsat.files.times import HOUR_MS
from fedltsat.orbital.mission import open_contact_plan, passes_until
from fedltsat.records.wording import counted
from fedltsat.settings import Settings

DEFAULT_HOURS = 24
MAX_HOURS = 24 * 366
MAX_PAIR_DAYS = 20_000_000  # Satellites × stations × days.


def write_passes(settings: Settings, hours: float | None, out: Path | None) -> None:
    if hours is not None and not 1 / HOUR_MS <= hours <= MAX_HOURS:
        raise InputError(f"--hours is {hours:g}, but must be above 0 and at most {MAX_HOURS}.")
    if out and out.exists():
        raise InputError(f"{out}: already exists. Choose another --out.")
    contacts = open_contact_plan(settings.constellation, settings.ground)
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
    passes = passes_until(contacts, max(end_ms, contacts.start_ms + 1))
    if len(unseen := np.setdiff1d(np.arange(len(contacts.satellites)), passes.satellite)):
        log.warning(f"No pass in this time for {listing(contacts.satellites[at] for at in unseen)}.")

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
    text = "satellite,name,station,start,end,max_elevation\n" + "".join(
        f"{satellites[satellite]},{stations[station]},{start}Z,{end}Z,{'' if math.isnan(peak) else f'{peak:.2f}'}\n"
        for satellite, station, start, end, peak in rows
    )
    if out is None:
        sys.stdout.write(text)
        return
    try:
        write_atomically(out, text)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}.") from None
    who = f"{counted(len(satellites), 'satellite')} over {counted(len(stations), 'station')}"
    print(f"Wrote {len(starts):,} passes of {who} to {out}.")
