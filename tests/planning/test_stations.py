import itertools
import math

import pytest

import fedltsat
from fedltsat.planning import stations
from tests.support import rows

SSO = {"constellation.orbits": "sso:satellites=24,planes=3,altitude=550,ltan=10:30"}
FLEET = {"constellation.orbits": "sso:satellites=6,planes=3,altitude=550", "schedule.policy": "all"}
HOME = {"Home": (48.0, 11.0)}
SITES = {"North": (78.2, 15.4), "=South": (-72.0, 2.5), "Near north": (76.0, 20.0), "Equator": (1.3, 103.8)}


@pytest.fixture
def plan(tmp_path):
    """Plans for these stations, and perhaps these candidates."""
    numbers = itertools.count()

    def write(sites):
        path = tmp_path / f"{next(numbers)}.csv"
        path.write_text("name,latitude,longitude\n" + "".join(f"{k},{a},{b}\n" for k, (a, b) in sites.items()))
        return path

    def plan(sites, candidates=None, settings=FLEET, **options):
        options = {"weights": 1000, "sweeps": 2, "starts": 2, "jobs": 1, "out": tmp_path / str(next(numbers))} | options
        settings = settings | {"ground.stations": write(sites)}
        return fedltsat.plan(None, settings, candidates=candidates and write(candidates), **options)

    return plan


def test_a_candidates_hours_are_those_of_a_plan_that_has_the_station(plan):
    ranked, alone = plan(HOME, SITES | HOME), plan(HOME).hours
    expected = sorted((plan(HOME | {name: site}).hours, name) for name, site in SITES.items())

    assert [(row["hours"], row["name"]) for row in ranked.candidates] == expected
    assert ranked.hours == alone
    assert rows(ranked.folder / "candidates.csv") == [
        {"name": name.replace("=", "'="), "hours": str(hours), "hours_saved": str(alone - hours)}
        for hours, name in expected
    ]
    assert any("already, so they are not ranked: Home" in line for line in ranked.summary["warnings"])


@pytest.mark.parametrize("most_sets", [70, 0], ids=["all sets", "by swaps"])
def test_the_best_pair_is_not_the_two_best_singles(plan, monkeypatch, most_sets):
    monkeypatch.setattr(stations, "MOST_SETS", most_sets)
    monkeypatch.setattr("fedltsat.planning.planner.write_report", lambda folder: None)
    sites = SITES | {"=South": (-53.0, -71.0)}
    made = plan(HOME, sites, add=2)
    pairs = {pair: plan(HOME | {name: sites[name] for name in pair}).hours for pair in itertools.combinations(sites, 2)}

    added = made.summary["added"]
    assert (set(added["names"]), added["hours"]) == (set(min(pairs, key=pairs.get)), min(pairs.values()))
    assert set(added["names"]) != {row["name"] for row in made.candidates[:2]}


def test_a_station_that_brings_in_more_satellites_comes_first(plan, tmp_path):
    """Satellites 4 to 6 fly over the equator, which no polar station sees."""
    elements = tmp_path / "fleet.csv"
    header = "NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY"
    lines = [f"{n},2026-01-01T00:00:00,15,0,{98 if n < 4 else 2},{40 * n},0,{60 * n}" for n in range(1, 7)]
    elements.write_text("\n".join([header + ",BSTAR", *(line + ",0" for line in lines)]))
    candidates = {name: SITES[name] for name in ("=South", "Equator")}
    made = plan({"North": SITES["North"]}, candidates, FLEET | {"constellation.orbits": elements})

    assert [(row["name"], row["satellites"]) for row in made.candidates] == [("Equator", 6), ("=South", 3)]
    assert made.candidates[0]["hours"] > made.candidates[1]["hours"]
    assert "let more satellites take part: Equator" in made.summary["warnings"][-1]


def test_a_far_station_does_not_slow_a_mission_whose_queues_are_long(plan):
    """Without a trial booking, rounds that were forecast at 4 hours took 12, and Tsukuba cost 7%."""
    north, options = {"Tromsø": (69.66, 18.94)}, {"weights": 11_000_000, "sweeps": 3, "starts": 8}
    made = plan(north, {"Tsukuba": (36.05, 140.13)}, SSO, **options)
    assert 0 < made.candidates[0]["hours_saved"] < math.inf


def test_fair_does_not_miss_one_planes_passes_by_queueing_for_the_other(plan):
    """A round that was forecast at 8 minutes took 9 hours, day after day, and the second plane waited for 86."""
    settings = {"constellation.orbits": "walker-star:satellites=24,planes=2,altitude=800"}
    made = plan({"Sioux Falls": (43.55, -96.73)}, None, settings, weights=1_000_000, sweeps=3, starts=1)
    assert made.hours < 3 * 12  # Each plane comes over twice a day.
