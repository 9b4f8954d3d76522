"""Made-up element sets, and Skyfield's own view of them."""

import math

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from skyfield.api import load

TIMESCALE = load.timescale()
START = "2026-03-01T00:00:00Z"
START_MS = 1_772_323_200_000


def tle(
    number,
    revolutions=15.2,
    inclination=97.0,
    node=0.0,
    anomaly=0.0,
    eccentricity=0.001,
    perigee=0.0,
    drag=0.0,
    day=0.0,
):
    orbit = Satrec()
    epoch = START_MS / 86_400_000 + 7306 + day
    angles = (math.radians(angle) for angle in (perigee, inclination, anomaly))
    orbit.sgp4init(
        WGS72, "i", number, epoch, drag, 0, 0, eccentricity, *angles, revolutions * math.tau / 1440, math.radians(node)
    )
    orbit.intldesg, orbit.classification = "26001A", "U"
    return "\n".join(export_tle(orbit)) + "\n"


def rings(planes=2, each=11, revolutions=14.3):
    return "".join(
        f"SAT {number}\n" + tle(number, revolutions, 86.4, 60 * ((number - 1) // each), 360 * (number - 1) / each % 360)
        for number in range(1, planes * each + 1)
    )


def unix_ms(texts):
    return np.array([text.removesuffix("Z") for text in texts], "datetime64[ms]").astype(np.int64)


def skyfield_times(ms):
    times = TIMESCALE.utc(1970, 1, 1 + np.asarray(ms) // 86_400_000, 0, 0, np.asarray(ms) % 86_400_000 / 1000)
    # Nutation cancels between a satellite and a station, and is nearly all of Skyfield's time.
    times._nutation_angles_radians = (np.zeros(times.shape), np.zeros(times.shape))
    return times
