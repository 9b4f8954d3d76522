import csv
import io

import numpy as np
import pytest
from skyfield.api import EarthSatellite, wgs84

from fedltsat.orbital.mission import open_contact_plan, passes_until, plan_mission
from fedltsat.settings import load_scenario
from tests.orbits import START, START_MS, TIMESCALE, rings, skyfield_times, tle, unix_ms
from tests.support import command, rows

STATIONS = {
    "Polar": (78.2, 15.4, 0),
    "Middle": (43.5, -96.7, 10),
    "Equator": (1.3, 103.7, 5),
    "South": (-33.9, 18.4, 35),
}
ORBITS = {
    "low": {},
    "very low": {"revolutions": 16.2, "inclination": 51.6},
    "molniya": {"revolutions": 2.006, "inclination": 63.4, "eccentricity": 0.74, "perigee": 270},
    "transfer": {"revolutions": 2.27, "inclination": 7, "eccentricity": 0.73, "perigee": 178, "node": 80},
    "tundra": {"revolutions": 1.0027, "inclination": 63.4, "eccentricity": 0.25, "perigee": 270, "node": 40},
    "inclined geosynchronous": {"revolutions": 1.0027, "inclination": 12, "anomaly": 170},
    "geostationary": {"revolutions": 1.0027, "inclination": 0.05, "anomaly": 175},
}


def sky_of(folder, elements, stations=STATIONS, plan=False, **more):
    (folder / "orbits.tle").write_text(elements)
    (folder / "stations.csv").write_text(
        "name,lat,lon,mask\n" + "".join(f"{n},{a},{b},{m}\n" for n, (a, b, m) in stations.items())
    )
    settings = load_scenario(
        None, {"constellation.orbits": folder / "orbits.tle", "ground.stations": folder / "stations.csv"} | more
    )
    return (
        plan_mission(settings.constellation, settings.ground, True)
        if plan
        else open_contact_plan(settings.constellation, settings.ground)
    )


def elevations(elements, latitude, longitude, times):
    satellite = EarthSatellite(*elements.splitlines(), ts=TIMESCALE)
    return (satellite - wgs84.latlon(latitude, longitude)).at(times).altaz()[0].degrees


@pytest.fixture(scope="module")
def scan():
    """Every two seconds of 26 hours, which spans five segments."""
    ms = START_MS + 2000 * np.arange(26 * 1800 + 1)
    return ms, skyfield_times(ms)


def scanned_passes(ms, above_mask):
    at = np.flatnonzero(np.diff(above_mask > 0))
    edges = ms[at] + np.diff(ms)[at] * above_mask[at] / (above_mask[at] - above_mask[at + 1])
    return np.concatenate([ms[:1][above_mask[:1] > 0], edges, ms[-1:][above_mask[-1:] > 0]]).reshape(-1, 2)


@pytest.mark.parametrize("orbit", ORBITS)
def test_passes_match_a_fine_scan_with_skyfield(tmp_path, scan, orbit):
    ms, times = scan
    elements = tle(1, **ORBITS[orbit])
    passes = passes_until(sky_of(tmp_path, elements), int(ms[-1]))
    assert len(passes.satellite)
    for at, (latitude, longitude, mask) in enumerate(STATIONS.values()):
        seen = elevations(elements, latitude, longitude, times)
        expected, ours = scanned_passes(ms, seen - mask), passes.take(passes.station == at)
        np.testing.assert_allclose(np.stack([ours.start_ms, ours.end_ms], axis=1), expected, atol=100, rtol=0)
        peaks = [seen[(ms >= rise) & (ms <= fall)].max() for rise, fall in expected]
        np.testing.assert_allclose(ours.max_elevation_degrees, peaks, atol=0.2)


@pytest.mark.parametrize("which", range(4))
def test_a_pass_that_barely_clears_the_mask_is_found(tmp_path, scan, which):
    ms, times = scan
    seen = elevations(tle(1), 78.2, 15.4, times)
    peak = np.flatnonzero((seen[1:-1] > seen[2:]) & (seen[1:-1] > seen[:-2]) & (seen[1:-1] > 2))[which] + 1
    mask = min(seen[peak - 3], seen[peak + 3])  # Twelve seconds or so, between two samples of the grid.
    passes = passes_until(sky_of(tmp_path, tle(1), {"Polar": (78.2, 15.4, mask)}), int(ms[-1]))
    np.testing.assert_allclose(
        np.stack([passes.start_ms, passes.end_ms], axis=1), scanned_passes(ms, seen - mask), atol=500, rtol=0
    )


def test_a_short_dip_below_the_mask_splits_a_long_pass(tmp_path, scan):
    ms, times = scan
    elements = tle(1, **ORBITS["inclined geosynchronous"])
    seen = elevations(elements, 43.5, 18.4, times)
    mask = seen[seen[100:-100].argmin() + 100 + 12]
    passes = passes_until(sky_of(tmp_path, elements, {"North": (43.5, 18.4, mask)}), int(ms[-1]))
    np.testing.assert_allclose(
        np.stack([passes.start_ms, passes.end_ms], axis=1), scanned_passes(ms, seen - mask), atol=1000, rtol=0
    )
    assert len(passes.start_ms) == 2


def test_the_ten_stk_passes_of_bugsat_are_matched_within_a_second(data, tmp_path):
    (tmp_path / "station.csv").write_text("name,latitude,longitude,altitude\nCórdoba,-31.2884,-64.2032868,492.96\n")
    window = ["--start", "2014-10-23T00:00Z", "--hours", 52, "--min-elevation", 0]
    done = command("passes", "--orbits", data / "orbits/bugsat-1.tle", "--stations", tmp_path / "station.csv", *window)
    ours, theirs = list(csv.DictReader(io.StringIO(done.stdout))), rows(data / "access/bugsat-1-stk-passes.csv")
    assert len(theirs) == 10
    for edge in ("start", "end"):
        np.testing.assert_allclose(
            unix_ms(row[edge] for row in ours[:10]), unix_ms(row[edge] for row in theirs), atol=1000, rtol=0
        )
    np.testing.assert_allclose(
        *([float(row["max_elevation"]) for row in table[:10]] for table in (ours, theirs)), atol=0.1
    )


def real_sky(path):
    settings = load_scenario(None, {"constellation.orbits": path})
    return plan_mission(settings.constellation, settings.ground, True).contacts


def test_iridiums_tle_and_json_give_the_same_passes(data):
    first, second = (real_sky(data / f"orbits/iridium-next.{kind}") for kind in ("tle", "json"))
    ours, theirs = (passes_until(sky, sky.start_ms + 86_400_000) for sky in (first, second))
    ours, theirs = (
        passes.take(np.lexsort((passes.start_ms, passes.station, passes.satellite))) for passes in (ours, theirs)
    )
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, atol=20, rtol=0)


def test_iridium_has_six_closed_rings_without_its_spares(data):
    sky = real_sky(data / "orbits/iridium-next.tle")
    members = [member for plane in sky.planes for member in plane]
    assert sorted(map(len, sky.planes)) == [11, 11, 11, 11, 11, 12]
    assert {round(sky.satellites[member].orbit.no_kozai * 1440 / (2 * np.pi), 2) for member in members} == {14.34}
    assert np.flatnonzero(sky.segment(0).crosslinks.ahead >= 0).tolist() == sorted(members)


def test_neighbours_that_the_earth_hides_from_each_other_get_no_link(tmp_path):
    assert (sky_of(tmp_path, rings(each=11), plan=True).contacts.segment(0).crosslinks.ahead >= 0).all()
    assert (sky_of(tmp_path, rings(each=5), plan=True).contacts.segment(0).crosslinks.ahead < 0).all()


def test_spares_parked_together_are_no_plane(tmp_path):
    spares = tle(901, 15.2, 53, 100) + tle(902, 15.2, 53, 100.5)
    assert {len(plane) for plane in sky_of(tmp_path, rings(each=11) + spares, plan=True).contacts.planes} == {11}


def test_planes_are_compared_at_one_time_whatever_the_epochs(tmp_path):
    # This orbit's node drifts west by 4.6° a day, so elements three days older show it further east.
    first, same, other = tle(1, 15.2, 53, 100), tle(2, 15.2, 53, 113.8, day=-3), tle(3, 15.2, 53, 100, day=-3)
    assert sky_of(tmp_path, first + same + other, plan=True).contacts.planes == [[0, 1]]


def test_satellites_that_cannot_take_part_are_left_out_by_name_and_keep_their_shares(tmp_path, caplog):
    decayed, hidden = tle(2, revolutions=16.4, drag=0.3, day=-10), tle(3, **ORBITS["geostationary"])
    elements = f"FIRST\n{tle(1)}FALLEN\n{decayed}FAR SIDE\n{hidden}LAST\n{tle(4)}"
    mission = sky_of(tmp_path, elements, {"Middle": STATIONS["Middle"]}, plan=True)
    assert (mission.shares, mission.listed) == ([0, 3], 4)
    assert "cannot propagate them: FALLEN (2)" in caplog.text
    assert "no station sees them: FAR SIDE (3)" in caplog.text


def test_elements_weeks_from_the_start_get_a_warning(tmp_path, caplog):
    sky_of(tmp_path, tle(1, day=-30), **{"constellation.start": START})
    assert "30 days from the start" in caplog.text


@pytest.mark.parametrize(("pattern", "spread"), [("walker-star", 180), ("walker-delta", 360)])
def test_a_walker_pattern_has_its_planes_and_height(pattern, spread):
    settings = load_scenario(None, {"constellation.orbits": f"{pattern}:satellites=24,planes=4,altitude=700"})
    sky = plan_mission(settings.constellation, settings.ground, True).contacts
    assert sky.planes == [list(range(at, at + 6)) for at in range(0, 24, 6)]
    np.testing.assert_allclose([np.degrees(s.orbit.nodeo) for s in sky.satellites[::6]], np.arange(4) * spread / 4)
    position = EarthSatellite.from_satrec(sky.satellites[5].orbit, TIMESCALE).at(skyfield_times([sky.start_ms]))
    assert position.distance().km[0] == pytest.approx(6378 + 700, abs=15)
