"""Seeded schedules of every kind against the checker, and the checker against schedules that are wrong."""

import random
from collections import Counter

import pytest
from skyfield.api import EarthSatellite

from fedltsat.settings import validate
from tests.orbital import checker, schedules
from tests.orbits import TIMESCALE


def test_every_hop_of_three_hundred_schedules_with_faults_is_possible():
    seen = sum((schedules.check(seed, 30) for seed in range(10)), Counter())
    assert min(seen[kind] for kind in ("sync", "async", "sum", "lost", "late", "relay down", "satellite down")) > 5


@pytest.fixture(scope="module")
def flown():
    choice = random.Random(3)
    plan, sites = schedules.make_sky(choice)
    settings = validate({"schedule.relay": "grid", "schedule.relay-hops": 20, "schedule.policy": "all"})
    transfers, jobs, outages, _ = schedules.fly(choice, plan, settings, {})
    satellites = {str(at): EarthSatellite.from_satrec(s.orbit, TIMESCALE) for at, s in enumerate(plan.satellites)}
    return transfers, jobs, outages, satellites, sites


def shifted(transfers, by_ms):
    return [t._replace(start=t.start + by_ms, end=t.end + by_ms) for t in transfers]


def test_the_checker_finds_what_the_sky_does_not_allow(flown):
    transfers, _, _, satellites, sites = flown
    rates = {"up": 1e6, "down": 1e5, "relay": 1e6}
    relays = [t for t in transfers if not {t.sender, t.receiver} & sites.keys()]
    assert checker.check_geometry(transfers, satellites, sites, rates, 60).min() >= 0
    assert checker.check_geometry(transfers, satellites, sites, rates | {"relay": 1e4}, 60).min() < 0
    for cause, wrong, latitude in [
        ("below the mask", shifted(transfers, 1_800_000), 90),
        ("no line of sight", [t._replace(receiver="0") for t in relays if t.sender != "0"], 90),
        ("polar cut-off", relays, 5),
        ("between planes", relays, None),
    ]:
        with pytest.raises(AssertionError, match=cause):
            checker.check_geometry(wrong, satellites, sites, rates, latitude)


def test_the_checker_finds_double_bookings_and_messages_from_nowhere(flown):
    transfers, jobs, outages, _, sites = flown
    with pytest.raises(AssertionError, match="booked twice"):
        checker.check_bookings([*transfers, transfers[0]], sites)
    with pytest.raises(AssertionError, match="before it was held"):
        checker.check_custody(
            transfers, [job._replace(train_ms=job.train_ms + 1, absorbed=None) for job in jobs], sites, outages
        )
    with pytest.raises(AssertionError, match="never arrived"):
        checker.check_custody([t for t in transfers if t.receiver not in sites], jobs, sites, outages)
    with pytest.raises(AssertionError, match="sender is down"):
        checker.check_custody(transfers, jobs, sites, {transfers[-1].sender: [(0, 2**62)]})
