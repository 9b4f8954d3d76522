"""Where satellites and stations are, in the frame that turns with the Earth."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from sgp4.api import SatrecArray
from skyfield.api import load, wgs84
from skyfield.sgp4lib import theta_GMST1982
from skyfield.timelib import Timescale

from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import EARTH_RADIUS_KM, UNIX_EPOCH_JD, Floats, GroundStation, Satellite


@cache
def _timescale() -> Timescale:
    return load.timescale()  # Skyfield's built-in tables, which need no download.


def satellite_positions_km(satellites: Sequence[Satellite], times_ms: Floats) -> Floats:
    """Positions by satellite, axis and time, as Skyfield finds them. NaN where SGP4 fails."""
    days, rest_ms = np.divmod(times_ms, DAY_MS)
    orbits = [satellite.orbit for satellite in satellites]
    errors, inertial, _ = SatrecArray(orbits).sgp4(days + UNIX_EPOCH_JD, rest_ms / DAY_MS)
    # Long after a decay SGP4 stops complaining, and flings the satellite into space instead.
    reach_km = np.array([1.5 * EARTH_RADIUS_KM * (1 + orbit.alta) for orbit in orbits if orbit])
    inertial[(errors != 0) | (np.einsum("stk,stk->st", inertial, inertial) > reach_km[:, None] ** 2)] = np.nan

    times = _timescale().utc(1970, 1, 1 + days.astype(int), 0, 0, rest_ms / 1000)
    angle, _ = theta_GMST1982(times.whole, times.ut1_fraction)
    x, y, z = np.moveaxis(inertial, 2, 0)
    return np.stack([np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x, z], axis=1)


def station_frames(stations: Sequence[GroundStation]) -> tuple[Floats, Floats]:
    """Each station's position in km, and the unit vector to its zenith."""
    latitude, longitude, altitude = np.array(
        [(s.latitude_degrees, s.longitude_degrees, s.altitude_m) for s in stations]
    ).T
    position = wgs84.latlon(latitude, longitude, altitude).itrs_xyz.km.T
    latitude, longitude = np.radians(latitude), np.radians(longitude)
    zenith = [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    return position, np.stack(zenith, axis=1)
