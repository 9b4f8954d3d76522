"""From the settings to a contact plan: read the sources, pick from them, and leave out what cannot take part."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from fedltsat.errors import InputError, listing, log, suggestion
from fedltsat.files.table import title_key
from fedltsat.files.times import DAY_MS, iso, parse_time, to_ms
from fedltsat.orbital.bodies import GroundStation, Ints, Mask, Passes, Satellite, join_passes
from fedltsat.orbital.geometry.passes import find_passes
from fedltsat.orbital.geometry.planes import find_planes, parse_planes
from fedltsat.orbital.network.contact_plan import SEGMENT_MS, ContactPlan, OrbitContactPlan, RecordedContactPlan
from fedltsat.orbital.sources import read_orbits
from fedltsat.orbital.sources.access import Recording
from fedltsat.orbital.sources.stations import read_stations
from fedltsat.settings.sections.sky import Constellation, Ground

SURVEY_DAYS = 7
STALE_ELEMENTS_DAYS = 14
MOST_NAMED = 1000


@dataclass(frozen=True)
class Mission:
    """`shares` gives each flying satellite's place among the `listed` ones, which is its share of the data."""

    contacts: ContactPlan
    shares: list[int]
    listed: int


def open_contact_plan(constellation: Constellation, ground: Ground) -> ContactPlan:
    """Every satellite and station that the settings pick."""
    start_ms = _start_ms(constellation.start)
    source = read_orbits(constellation.orbits, start_ms, ground)
    if isinstance(source, Recording):
        return _recorded_plan(source, constellation, ground, start_ms)

    satellites = [source[at] for at in _picked_satellites(source, constellation)]
    stations = read_stations(ground)
    stations = [stations[at] for at in _matching([[s.name] for s in stations], ground.select, "ground.select")]
    if start_ms is None:
        start_ms = max(satellite.epoch_ms for satellite in satellites)
    if stale := [s for s in satellites if abs(s.epoch_ms - start_ms) > STALE_ELEMENTS_DAYS * DAY_MS]:
        days = max(abs(satellite.epoch_ms - start_ms) for satellite in stale) / DAY_MS
        log.warning(
            f"The elements of {listing(stale, 3)} are up to {days:.0f} days from the start,"
            " so their passes may be far off."
        )
    return OrbitContactPlan(satellites, stations, [], start_ms)


def plan_mission(constellation: Constellation, ground: Ground, relay: bool) -> Mission:
    """The sky of those satellites that can take part, with their planes."""
    return those_who_fly(open_contact_plan(constellation, ground), constellation, relay)


def those_who_fly(everyone: ContactPlan, constellation: Constellation, relay: bool) -> Mission:
    """Leave out, with a warning, the satellites that no station sees or that have no orbit."""
    seen, failed = _survey(everyone)
    names = np.array([str(satellite) for satellite in everyone.satellites])
    if failed.all():
        raise InputError(
            f"{constellation.orbits}: SGP4 cannot propagate any satellite to {iso(everyone.start_ms)}."
            " Check constellation.start."
        )
    if not seen.any():
        raise InputError(
            f"No station ever sees a satellite of {constellation.orbits} after {iso(everyone.start_ms)}."
            " Check ground.stations, ground.min-elevation and constellation.start."
        )
    if failed.any():
        log.warning(f"Left out, because SGP4 cannot propagate them: {listing(names[failed], MOST_NAMED)}.")
    if (unseen := ~seen & ~failed).any():
        log.warning(f"Left out, because no station sees them: {listing(names[unseen], MOST_NAMED)}.")

    shares = np.flatnonzero(seen)
    satellites = [everyone.satellites[at] for at in shares]
    if constellation.planes:
        renumbered = _renumbering(shares, len(seen))
        rings = [renumbered[ring] for ring in parse_planes(constellation.planes, everyone.satellites)]
        planes = [ring[ring >= 0].tolist() for ring in rings if (ring >= 0).sum() > 1]
    else:
        planes = find_planes(satellites, everyone.start_ms)

    contacts: ContactPlan = OrbitContactPlan(satellites, everyone.stations, planes, everyone.start_ms)
    if isinstance(everyone, RecordedContactPlan):
        passes = _only(everyone.passes, shares, np.arange(len(everyone.stations)))
        contacts = RecordedContactPlan(satellites, everyone.stations, planes, everyone.start_ms, passes)
        if relay and not planes and len(satellites) > 1:
            log.warning(
                "A contact plan has no orbits, so there is no relay unless constellation.planes lists the rings."
            )
    return Mission(contacts, shares.tolist(), len(seen))


def passes_until(contacts: ContactPlan, end_ms: int) -> Passes:
    """Every pass from the sky's start, in order of time."""
    segments = [contacts.segment(number) for number in range(-(-(end_ms - contacts.start_ms) // SEGMENT_MS))]
    parts = [segment.passes for segment in segments]
    if isinstance(contacts, OrbitContactPlan):
        # A pass that the end cuts short may not have reached its peak, so the last segment is found anew.
        if (end_ms - contacts.start_ms) % SEGMENT_MS:
            parts[-1] = find_passes(
                contacts.satellites, contacts.stations, contacts.start_ms + (len(parts) - 1) * SEGMENT_MS, end_ms
            ).passes
        failed = np.flatnonzero(np.any([segment.failed for segment in segments], axis=0))
        if len(failed):
            names = listing((contacts.satellites[at] for at in failed), MOST_NAMED)
            log.warning(f"SGP4 fails for these, so their passes stop early: {names}.")
    passes = join_passes(parts)
    passes = passes._replace(end_ms=passes.end_ms.clip(None, end_ms)).take(passes.start_ms < end_ms)
    return passes.take(np.argsort(passes.start_ms, kind="stable"))


def _survey(contacts: ContactPlan) -> tuple[Mask, Mask]:
    """Who gets a contact, and for whom SGP4 fails before that."""
    seen, failed = np.zeros((2, len(contacts.satellites)), bool)
    if isinstance(contacts, RecordedContactPlan):
        seen[contacts.passes.satellite[contacts.passes.end_ms > contacts.start_ms]] = True
        return seen, failed
    for start_ms in range(contacts.start_ms, contacts.start_ms + SURVEY_DAYS * DAY_MS, SEGMENT_MS):
        waiting = np.flatnonzero(~seen & ~failed)
        if not len(waiting):
            break
        sighting = find_passes(
            [contacts.satellites[at] for at in waiting], contacts.stations, start_ms, start_ms + SEGMENT_MS
        )
        seen[waiting[sighting.passes.satellite]] = True
        failed[waiting[sighting.failed]] = True
    return seen, failed


def _recorded_plan(
    recording: Recording, constellation: Constellation, ground: Ground, start_ms: int | None
) -> ContactPlan:
    satellites = _picked_satellites(recording.satellites, constellation)
    stations = _matching([[name] for name in recording.station_names], ground.select, "ground.select")
    passes = _only(recording.passes, np.array(satellites), np.array(stations))
    if not len(passes.start_ms):
        raise InputError(f"{constellation.orbits}: no pass joins the satellites and the stations that were picked.")
    known = {title_key(station.name): station for station in read_stations(ground)}  # For antennas, rates and the map.
    names = [recording.station_names[at] for at in stations]
    if ground.stations and (missing := [name for name in names if title_key(name) not in known]):
        log.warning(f"{ground.stations} lacks {listing(missing)}, so the default antennas and rates apply there.")
    unplaced = GroundStation("", math.nan, math.nan, 0.0, math.nan, ground.antennas)
    return RecordedContactPlan(
        [recording.satellites[at] for at in satellites],
        [replace(known.get(title_key(name), unplaced), name=name) for name in names],
        [],
        int(passes.start_ms.min()) if start_ms is None else start_ms,
        passes,
    )


def _only(passes: Passes, satellites: Ints, stations: Ints) -> Passes:
    """The passes of these satellites over these stations, both numbered afresh."""
    kept = passes.take(np.isin(passes.satellite, satellites) & np.isin(passes.station, stations))
    return kept._replace(
        satellite=np.searchsorted(satellites, kept.satellite), station=np.searchsorted(stations, kept.station)
    )


def _renumbering(kept: Ints, total: int) -> Ints:
    numbers = np.full(total, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers


def _picked_satellites(satellites: Sequence[Satellite], constellation: Constellation) -> list[int]:
    picked = _matching([[s.name, str(s.id)] for s in satellites], constellation.select, "constellation.select")
    if constellation.count is not None and constellation.count > len(picked):
        raise InputError(f"constellation.count is {constellation.count}, but there are only {len(picked)} satellites.")
    return picked[: constellation.count]


def _matching(names: Sequence[Sequence[str]], patterns: str | None, key: str) -> list[int]:
    """The places of the things that have a name which one of the comma-separated patterns matches."""
    if patterns is None:
        return list(range(len(names)))
    folded = [(at, name.casefold()) for at, own in enumerate(names) for name in own]
    whole = any(name == patterns.casefold() for _, name in folded)  # A name may itself hold a comma.
    picked = set()
    for pattern in [patterns] if whole else map(str.strip, patterns.split(",")):
        found = {at for at, name in folded if name == pattern.casefold() or fnmatchcase(name, pattern.casefold())}
        if not found:
            raise InputError(f"{key}: nothing matches {pattern!r}.{suggestion(pattern, (own[0] for own in names))}")
        picked |= found
    return sorted(picked)


def _start_ms(start: str | None) -> int | None:
    if start is None:
        return None
    return int(time.time()) * 1000 if start == "now" else to_ms(parse_time(start, "constellation.start"))
