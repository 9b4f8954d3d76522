import math

import pytest
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.searchlib import find_discrete

from fedltsat import InputError
from fedltsat.orbital.mission import plan_mission
from fedltsat.orbital.sources import read_orbits
from fedltsat.settings import load_scenario

START_MS = 1_781_000_000_000
SCALE = load.timescale()


def local_hours_going_north(satellite, day):
    """Mean solar time under the satellite as it crosses the equator: UT, and an hour for each 15° of longitude."""
    flying = EarthSatellite.from_satrec(satellite.orbit, SCALE)

    def north(times):
        return wgs84.latlon_of(flying.at(times))[0].degrees > 0

    north.step_days = 0.01
    times, rising = find_discrete(flying.epoch + day, flying.epoch + day + 0.15, north)
    crossing = times[rising.argmax()]
    return ((crossing.ut1 - 0.5) % 1 * 24 + wgs84.latlon_of(flying.at(crossing))[1].degrees / 15) % 24


@pytest.mark.parametrize(
    ("spec", "hours"),
    [
        ("planes=3,altitude=550,ltan=10:30", [10.5, 14.5, 18.5]),
        ("altitude=350,ltan=06:00", [6, 6, 6]),
        ("altitude=1400, ltdn = 1.5", [13.5, 13.5, 13.5]),
    ],
)
def test_each_plane_keeps_its_local_time_for_a_month(spec, hours):
    satellites = read_orbits(f"sso:satellites=3,{spec}", START_MS)
    for day in (0, 31):
        assert [local_hours_going_north(s, day) for s in satellites] == pytest.approx(hours, abs=5 / 3600)


def test_the_inclination_at_786_km_is_that_of_sentinel_2():
    (satellite,) = read_orbits("sso:satellites=1,altitude=786")
    assert math.degrees(satellite.orbit.inclo) == pytest.approx(98.57, abs=0.05)


def test_a_scenario_takes_the_pattern_for_no_file_and_finds_its_planes():
    settings = load_scenario(None, {"constellation.orbits": "sso:satellites=24,planes=3,altitude=550,ltan=10:30"})
    contacts = plan_mission(settings.constellation, settings.ground, relay=True).contacts
    assert [len(plane) for plane in contacts.planes] == [8, 8, 8]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("ltan=10.30", "a time or a number of hours"),
        ("ltan=25:00", "outside 0..24"),
        ("ltan=10:75", "not a number"),
        ("ltan=6,ltdn=18", "not both"),
        ("altitude=8000", "outside 150..5000"),
        ("inclination=98", "not 'inclination'"),
    ],
)
def test_a_bad_pattern_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        read_orbits(f"sso:{spec}")
