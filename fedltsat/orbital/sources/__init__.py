"""Readers for whatever a user holds. A file's format is told by its content."""

import math
import re
from dataclasses import replace
from pathlib import Path

from fedltsat.errors import InputError, listing, log
from fedltsat.files.structured import is_json
from fedltsat.files.text import read_text
from fedltsat.orbital.bodies import MAX_SATELLITES, Satellite
from fedltsat.orbital.sources import omm, tle
from fedltsat.orbital.sources.access import Recording, read_access
from fedltsat.orbital.sources.stations import read_stations
from fedltsat.orbital.sources.walker import walker
from fedltsat.settings.scenario import is_walker
from fedltsat.settings.sections.sky import Ground


def read_orbits(source: str, start_ms: int | None = None, ground: Ground | None = None) -> list[Satellite] | Recording:
    """The satellites of a Walker pattern or a file of elements, or else a contact plan.

    Args:
        start_ms: A pattern's epoch, and the time whose nearest element set is used. Default: the newest set.
        ground: Its stations tell which end is which, in a contact plan that does not say.
    """
    if is_walker(source):
        return walker(source, start_ms)
    text = read_text(Path(source))
    head = text[: 2**16].lstrip()
    # Counted before parsing, so that an oversized catalogue is refused at once.
    if max(text.count("\n2 "), text.count("MEAN_ANOMALY") // (2 if head.startswith("<") else 1)) > MAX_SATELLITES:
        raise InputError(f"{source}: more than the limit of {MAX_SATELLITES:,} element sets.")

    def station_names() -> list[str]:
        if ground is None:
            return []
        return [station.name for station in read_stations(ground)] + (ground.select or "").split(",")

    if head.startswith("<") and ("MEAN_MOTION" in text or not tle.ELEMENT_LINE.search(text)):
        satellites = omm.read_xml(text, source)
    elif is_json(head):
        satellites = omm.read_json(text, source)
    elif re.search(r"^[ \t]*+(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*+=", head, re.M):
        satellites = omm.read_kvn(text, source)
    elif table := omm.find_csv(text, source):
        satellites = omm.read_csv(table)
    elif tle.ELEMENT_LINE.search(text):
        satellites = tle.read_tle(text, source)
    elif recording := read_access(text, source, station_names):
        return recording
    else:
        found = f"it begins {head.splitlines()[0][:60]!r}" if head else "it is empty"
        hint = " A contact plan needs a start and an end column." * bool(re.search(r"\d:\d\d", head))
        raise InputError(f"{source}, line 1: not a TLE, an OMM or a contact plan: {found}.{hint}")
    if not satellites:
        raise InputError(f"{source}: holds no satellites.")
    return _nearest(_told_apart(satellites, source), source, start_ms)


def _nearest(satellites: list[Satellite], source: str, start_ms: int | None) -> list[Satellite]:
    """One element set for each satellite, in the order of first appearance. Of two as near, the newer."""

    def distance(satellite: Satellite) -> tuple[float, int]:
        return math.inf if start_ms is None else abs(satellite.epoch_ms - start_ms), -satellite.epoch_ms

    kept: dict[int, Satellite] = {}
    for satellite in satellites:
        if satellite.id not in kept or distance(satellite) <= distance(kept[satellite.id]):
            kept[satellite.id] = satellite
    if repeats := len(satellites) - len(kept):
        which = "newest" if start_ms is None else "one nearest the start"
        log.warning(f"{source}: element sets repeat a satellite ({repeats:,} more). For each, the {which} is used.")
    return list(kept.values())


def _told_apart(satellites: list[Satellite], source: str) -> list[Satellite]:
    """Before launch, satellites share a stand-in number such as 99999. Other names and orbits at one epoch show it."""
    if len({satellite.id for satellite in satellites}) == len(satellites):
        return satellites
    firsts: dict[tuple[int, int], Satellite] = {}
    shared = set()
    for satellite in satellites:
        first = firsts.setdefault((satellite.id, satellite.epoch_ms), satellite)
        if first.name != satellite.name and _shape(first) != _shape(satellite):
            shared.add(satellite.id)
    if shared:
        log.warning(f"{source}: several satellites share the number {listing(sorted(shared))}, so they get new ones.")
    numbers: dict[tuple[int, str], int] = {}
    unused = max(satellite.id for satellite in satellites) + 1
    return [
        replace(s, id=numbers.setdefault((s.id, s.name), unused + len(numbers))) if s.id in shared else s
        for s in satellites
    ]


def _shape(satellite: Satellite) -> list[float]:
    return [round(getattr(satellite.orbit, name), 3) for name in ("a", "inclo", "nodeo", "argpo", "mo")]
