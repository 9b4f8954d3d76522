"""Walker patterns. A star spreads its planes over half a turn, and a delta over a whole one.

`sso` is a star at the inclination whose nodes keep step with the mean Sun. Its first plane crosses the equator
northward at the local time `ltan` (or southward at `ltdn`), and the others follow over twelve hours.
"""

import math
import re

from sgp4.propagation import gstime

from fedltsat.errors import InputError
from fedltsat.files.specs import Parameter, parse_spec
from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, MAX_SATELLITES, UNIX_EPOCH_JD, Satellite
from fedltsat.orbital.sources.elements import make_orbit

DEFAULT_EPOCH_MS = 1_767_225_600_000  # 2026-01-01T00:00Z
EARTH_MU_KM3_S2 = 398600.8
TROPICAL_YEAR_DAYS = 365.24219
_PLACE = "constellation.orbits"
_SHAPE = {
    "satellites": Parameter(100, 1, MAX_SATELLITES),
    "planes": Parameter(10, 1, MAX_SATELLITES),
    "phasing": Parameter(1, 0, MAX_SATELLITES),
    "altitude": Parameter(500.0, 150, 100_000),
}
_PATTERNS = {
    "walker-star": _SHAPE | {"inclination": Parameter(90.0, 0, 180)},
    "walker-delta": _SHAPE | {"inclination": Parameter(53.0, 0, 180)},
    "sso": _SHAPE
    | {
        "planes": Parameter(1, 1, MAX_SATELLITES),
        "altitude": Parameter(500.0, 150, 5000),  # Not far above, no inclination turns the node fast enough.
        "ltan": Parameter(10.5, 0, 24),
        "ltdn": Parameter(math.nan, 0, 24),
    },
}
_LOCAL_TIME = re.compile(r"\b(lt[ad]n)\s*=\s*(\d\d?)([:.])([0-5]\d)(?::([0-5]\d))?\s*(?=,|$)")


def walker(spec: str, epoch_ms: int | None = None) -> list[Satellite]:
    """Satellites 1 to N, a plane at a time, on circular orbits."""
    name, numbers = parse_spec(_LOCAL_TIME.sub(_in_hours, spec), _PATTERNS, _PLACE)
    total, planes = int(numbers["satellites"]), int(numbers["planes"])
    if total % planes:
        raise InputError(f"{_PLACE}: {total} satellites do not divide into {planes} planes.")
    if "ltan" in spec and "ltdn" in spec:
        raise InputError(f"{_PLACE}: give ltan or ltdn, not both.")
    epoch_ms = DEFAULT_EPOCH_MS if epoch_ms is None else epoch_ms
    radius_km = EARTH_RADIUS_KM + numbers["altitude"]
    circle = {
        "MEAN_MOTION": math.sqrt(EARTH_MU_KM3_S2 / radius_km**3) * 86400 / math.tau,
        "ECCENTRICITY": 0.0,
        "ARG_OF_PERICENTER": 0.0,
    }
    if name == "sso":
        ltan_hours = numbers["ltan"] if math.isnan(numbers["ltdn"]) else numbers["ltdn"] + 12
        inclination, first_node = _sun_synchronous_inclination(circle), _node_degrees(ltan_hours, epoch_ms)
    else:
        inclination, first_node = numbers["inclination"], 0.0

    satellites = []
    for index in range(total):
        plane, slot = divmod(index, total // planes)
        elements = circle | {
            "INCLINATION": inclination,
            "RA_OF_ASC_NODE": (first_node + (360 if name == "walker-delta" else 180) * plane / planes) % 360,
            "MEAN_ANOMALY": 360 * (slot * planes + plane * numbers["phasing"]) / total % 360,
        }
        satellites.append(
            Satellite(index + 1, f"P{plane + 1}-S{slot + 1}", make_orbit(epoch_ms / 1000, elements, _PLACE))
        )
    return satellites


def _in_hours(clock: re.Match[str]) -> str:
    key, hours, separator, minutes, seconds = clock.groups("0")
    if separator == "." and int(minutes):
        raise InputError(f"{_PLACE}: {clock[0]} could be a time or a number of hours. Write it like {key}=10:30.")
    return f"{key}={int(hours) + int(minutes) / 60 + int(seconds) / 3600}"


def _sun_synchronous_inclination(circle: dict[str, float]) -> float:
    """Where SGP4's own drift of the node is a turn a year. The drift is nearly in proportion to the cosine."""
    wanted_per_minute = math.tau / (TROPICAL_YEAR_DAYS * 1440)
    degrees = 98.0
    for _ in range(6):
        orbit = make_orbit(0, circle | {"INCLINATION": degrees, "RA_OF_ASC_NODE": 0, "MEAN_ANOMALY": 0}, _PLACE)
        degrees = math.degrees(math.acos(math.cos(math.radians(degrees)) * wanted_per_minute / orbit.nodedot))
    return degrees


def _node_degrees(local_hours: float, time_ms: int) -> float:
    """The right ascension of the meridian that has this mean solar time."""
    greenwich = math.degrees(gstime(UNIX_EPOCH_JD + time_ms / DAY_MS))
    return greenwich + 15 * local_hours - 360 * (time_ms % DAY_MS) / DAY_MS
