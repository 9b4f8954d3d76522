"""Mean elements, in OMM's names and units, made into an orbit."""

import math
from collections.abc import Mapping
from typing import NoReturn

from sgp4.api import WGS72, Satrec

from fedltsat.errors import InputError
from fedltsat.orbital.bodies import UNIX_EPOCH_JD

_SGP4_EPOCH_JD = 2433281.5
RANGES = {
    "MEAN_MOTION": (1e-3, 20.0),
    "ECCENTRICITY": (0.0, 0.9999999),
    "INCLINATION": (0.0, 180.0),
    "RA_OF_ASC_NODE": (-360.0, 360.0),
    "ARG_OF_PERICENTER": (-360.0, 360.0),
    "MEAN_ANOMALY": (-360.0, 360.0),
}
# Ephemeris types whose elements look like SGP4's, and give an orbit hundreds of km off within a day if taken for them.
_OTHER_THEORIES = {"4": "SGP4-XP", "6": "osculating (SP)"}


def check_ephemeris_type(kind: str, place: str) -> None:
    if theory := _OTHER_THEORIES.get(kind):
        refuse_theory(theory, f"ephemeris type {kind}", place)


def refuse_theory(theory: str, evidence: str, place: str) -> NoReturn:
    raise InputError(
        f"{place}: these are {theory} elements ({evidence}), and only SGP4 can be propagated."
        " Ask for SGP4 elements, or give a contact plan."
    )


def make_orbit(epoch_seconds: float, elements: Mapping[str, float], place: str) -> Satrec:
    for name, (low, high) in RANGES.items():
        if not low <= elements[name] <= high:
            raise InputError(f"{place}: {name} {elements[name]:g} is outside {low:g}..{high:g}.")
    orbit = Satrec()
    # SGP4 uses neither the catalogue number, which may be too large for it, nor the mean motion's derivatives.
    orbit.sgp4init(
        WGS72,
        "i",
        0,
        epoch_seconds / 86400 + (UNIX_EPOCH_JD - _SGP4_EPOCH_JD),
        elements.get("BSTAR", 0.0),
        0.0,
        0.0,
        elements["ECCENTRICITY"],
        math.radians(elements["ARG_OF_PERICENTER"]),
        math.radians(elements["INCLINATION"]),
        math.radians(elements["MEAN_ANOMALY"]),
        elements["MEAN_MOTION"] * math.tau / 1440,
        math.radians(elements["RA_OF_ASC_NODE"]),
    )
    return orbit
