"""Walker patterns. A star spreads its planes over half a turn, and a delta over a whole one."""

import math

from fedltsat.errors import InputError
from fedltsat.files.specs import Parameter, parse_spec
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, MAX_SATELLITES, Satellite
from fedltsat.orbital.sources.elements import make_orbit

DEFAULT_EPOCH_MS = 1_767_225_600_000  # 2026-01-01T00:00Z
EARTH_MU_KM3_S2 = 398600.8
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
}


def walker(spec: str, epoch_ms: int | None = None) -> list[Satellite]:
    """Satellites 1 to N, a plane at a time, on circular orbits."""
    name, numbers = parse_spec(spec, _PATTERNS, _PLACE)
    total, planes = int(numbers["satellites"]), int(numbers["planes"])
    if total % planes:
        raise InputError(f"{_PLACE}: {total} satellites do not divide into {planes} planes.")
    radius_km = EARTH_RADIUS_KM + numbers["altitude"]
    epoch_seconds = (DEFAULT_EPOCH_MS if epoch_ms is None else epoch_ms) / 1000

    satellites = []
    for index in range(total):
        plane, slot = divmod(index, total // planes)
        elements = {
            "MEAN_MOTION": math.sqrt(EARTH_MU_KM3_S2 / radius_km**3) * 86400 / math.tau,
            "ECCENTRICITY": 0.0,
            "INCLINATION": numbers["inclination"],
            "RA_OF_ASC_NODE": (180 if name == "walker-star" else 360) * plane / planes,
            "ARG_OF_PERICENTER": 0.0,
            "MEAN_ANOMALY": 360 * (slot * planes + plane * numbers["phasing"]) / total % 360,
        }
        satellites.append(
            Satellite(index + 1, f"P{plane + 1}-S{slot + 1}", make_orbit(epoch_seconds, elements, _PLACE))
        )
    return satellites
