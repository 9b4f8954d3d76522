"""Readers for whatever a user holds. A file's format is told by its content."""

import re
from pathlib import Path

from fedltsat.errors import InputError, log
from fedltsat.files.text import read_text
from fedltsat.orbital.bodies import MAX_SATELLITES, Satellite
from fedltsat.orbital.sources import omm, tle
from fedltsat.orbital.sources.access import Recording, read_access
from fedltsat.orbital.sources.walker import walker
from fedltsat.settings.scenario import is_walker


def read_orbits(source: str, start_ms: int | None = None) -> list[Satellite] | Recording:
    """The satellites of a Walker pattern or a file of elements, or else a contact plan."""
    if is_walker(source):
        return walker(source, start_ms)
    text = read_text(Path(source))
    head = text[: 2**16].lstrip()
    # Counted before parsing, so that an oversized catalogue is refused at once.
    if max(text.count("\n2 "), text.count("MEAN_ANOMALY") // (2 if head.startswith("<") else 1)) > MAX_SATELLITES:
        raise InputError(f"{source}: more than the limit of {MAX_SATELLITES:,} element sets.")

    if head.startswith("<"):
        satellites = omm.read_xml(text, source)
    elif re.match(r"\{|\[\s*[{\]]", head):
        satellites = omm.read_json(text, source)
    elif re.search(r"^\s*(CCSDS_OMM_VERS|MEAN_MOTION)\s*=", head, re.M):
        satellites = omm.read_kvn(text, source)
    elif table := omm.find_csv(text, source):
        satellites = omm.read_csv(table)
    elif recording := read_access(text, source):
        return recording
    elif tle.ELEMENT_LINE.search(head):
        satellites = tle.read_tle(text, source)
    else:
        found = f"it begins {head.splitlines()[0][:60]!r}" if head else "it is empty"
        raise InputError(f"{source}, line 1: not a TLE, an OMM or a contact plan: {found}.")
    if not satellites:
        raise InputError(f"{source}: holds no satellites.")
    return _newest(satellites, source)


def _newest(satellites: list[Satellite], source: str) -> list[Satellite]:
    """One element set for each satellite, in the order of first appearance."""
    kept: dict[int, Satellite] = {}
    for satellite in satellites:
        if satellite.id not in kept or satellite.epoch_ms >= kept[satellite.id].epoch_ms:
            kept[satellite.id] = satellite
    if repeats := len(satellites) - len(kept):
        log.warning(f"{source}: {repeats} element sets repeat a satellite. The newest of each is used.")
    return list(kept.values())
