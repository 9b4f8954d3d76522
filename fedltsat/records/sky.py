"""What the report draws of the orbits, kept in the run folder so that it needs no other file."""

import math
from typing import Any

import numpy as np

from fedltsat.orbital.geometry.propagation import satellite_positions_km
from fedltsat.orbital.network.contact_plan import ContactPlan, OrbitContactPlan

TRACKS = 12
TRACK_MINUTES = 100
MOST_MARKERS = 1500
MOST_PASSES = 4000


def describe_sky(contacts: ContactPlan) -> dict[str, Any]:
    """Stations, where the satellites start, some ground tracks, and the first passes."""
    passes = contacts.segment(0).passes
    passes = passes.take(np.argsort(passes.start_ms, kind="stable")[:MOST_PASSES])
    seconds = [((edge - contacts.start_ms) / 1000).round().tolist() for edge in (passes.start_ms, passes.end_ms)]
    description = {
        "start_ms": contacts.start_ms,
        "stations": [
            [s.name, *((None, None) if math.isnan(s.latitude_degrees) else (s.longitude_degrees, s.latitude_degrees))]
            for s in contacts.stations
        ],
        "passes": list(zip(passes.station.tolist(), *seconds, strict=True)),
        "satellites": [],
        "tracks": [],
    }
    if isinstance(contacts, OrbitContactPlan):
        everyone = list(range(len(contacts.satellites)))
        leaders = [plane[0] for plane in contacts.planes] or everyone
        description["satellites"] = [track[0] for track in _tracks(contacts, _spread(everyone, MOST_MARKERS), 1)]
        description["tracks"] = _tracks(contacts, _spread(leaders, TRACKS), TRACK_MINUTES)
    return description


def _spread(items: list[int], most: int) -> list[int]:
    return items[:: -(-len(items) // most)]


def _tracks(contacts: ContactPlan, which: list[int], minutes: int) -> list[Any]:
    """Longitude and geocentric latitude, each minute."""
    positions = satellite_positions_km(
        [contacts.satellites[at] for at in which], contacts.start_ms + 60_000.0 * np.arange(minutes)
    )
    x, y, z = positions[np.isfinite(positions).all(axis=(1, 2))].swapaxes(0, 1)
    return list(np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=2)).round(1).tolist())
