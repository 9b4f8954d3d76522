"""Radios, computers and batteries, against outside figures, Skyfield and plain sums."""

from collections import defaultdict
from importlib.resources import files
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skyfield.api import EarthSatellite, load_file

import fedltsat
from fedltsat.orbital.geometry.sunlight import find_eclipses
from fedltsat.orbital.sources import read_orbits
from fedltsat.orbital.spacecraft.radio import path_loss_db, symbol_snr_db
from fedltsat.settings import load_scenario
from fedltsat.settings.rates import parse_rate
from tests.orbital import checker
from tests.orbits import START_MS, TIMESCALE, rings, skyfield_times, unix_ms
from tests.support import SMALL, links, results, rows

POWER = {"power.battery-wh": 8, "power.panel-watts": 6, "power.base-watts": 2, "computer.watts": 30, "radio.watts": 20}
SLOW = links() | {"radio.to-ground": 8, "radio.relay-rate": 8}


def test_two_published_link_budgets_are_met_to_a_tenth_of_a_decibel():
    floripasat = parse_rate(f"dvb-s2:ghz=0.45,eirp-dbw=0,gt-db={12 - 28.21},baud=9600,loss-db=5", "rate")
    assert path_loss_db(np.array(2705.0), 0.45) == pytest.approx(154.2, abs=0.1)
    assert symbol_snr_db(floripasat, np.array(2705.0)) == pytest.approx(13.41, abs=0.1)
    assert path_loss_db(np.array(40_000.0), 11) == pytest.approx(205.3, abs=0.1)  # Pratt, example 4.2.


@given(st.integers(1, 10**6), st.sampled_from([("", 1), ("bps", 1), (" kbit/s", 1e3), ("Mbps", 1e6), (" kB/s", 8e3)]))
def test_a_rate_is_read_with_its_unit(number, unit):
    assert parse_rate(f"{number}{unit[0]}", "rate") == number * unit[1]


@pytest.mark.parametrize("written", ["fast", "5 mbps", "0", "-3Mbps", "10M", "1e999", "dvb-s2:ghz=8", "dvb-s2:gz=8"])
def test_a_bad_rate_is_refused_under_the_name_that_was_used(written):
    with pytest.raises(fedltsat.InputError, match=r"radio\.to-ground"):
        load_scenario(None, {"radio.to-ground": written})


def test_keys_that_are_set_win_over_a_preset_and_those_that_a_run_spelled_out_do_not(fly):
    radio = load_scenario(None, {"radio.preset": "s-band", "radio.to-space": "32 kbit/s"}).radio
    assert (radio.uplink_rate, radio.downlink_rate, radio.watts) == (4.3e6, 32e3, 13)
    written = fly({"rounds": 1, "radio.uplink-rate": 5000}).folder / "scenario.toml"
    radio = load_scenario(written, {"radio.preset": "uhf"}).radio
    assert (radio.uplink_rate, radio.downlink_rate) == (5000, 9600)
    with pytest.raises(fedltsat.InputError, match="two names of one setting"):
        load_scenario(None, {"radio.to-ground": 1e4, "radio.uplink-rate": 1e5})


def test_a_link_budget_fills_a_pass_with_nearly_all_that_skyfields_ranges_allow(fly, tmp_path):
    (tmp_path / "rings.tle").write_text(rings(1, 4))
    (tmp_path / "site.csv").write_text("name,latitude,longitude\nSite,60,10\n")
    sky = {"constellation.orbits": tmp_path / "rings.tle", "ground.stations": tmp_path / "site.csv", "rounds": 2}
    budget = {"radio.to-ground": "dvb-s2:ghz=8.2,eirp-dbw=-50,gt-db=12,baud=20,loss-db=3", "schedule.relay-hops": 0}
    run = fly(sky | links() | budget | {"task.features": 500, "task.samples": 2, "schedule.cohort": 1})
    lines = rings(1, 4).splitlines()
    bodies = {str(n): EarthSatellite(*lines[3 * n - 2 : 3 * n], ts=TIMESCALE) for n in range(1, 5)}
    up = [
        checker.Transfer(*unix_ms([row["start"], row["end"]]), "", "up", row["from"], "Site", int(row["bytes"]))
        for row in run.transfers
        if row["direction"] == "up"
    ]
    rates = {"up": (8.2, -50, 12, 20, 3), "down": 1, "relay": 1}
    spare_ms = checker.check_geometry(up, bodies, {"Site": checker.Site(60, 10)}, rates)
    assert len(up) > 2
    assert spare_ms.min() >= 0
    assert spare_ms.sum() < 0.08 * sum(t.end - t.start for t in up)


def test_training_time_follows_from_the_operations_of_the_model(fly, album):
    def seconds(steps, gflops):
        solver = {"solver.name": "sgd", "solver.batch-size": 4, "solver.steps": steps, "computer.gflops": gflops}
        run = fly(
            {"task.name": "images", "task.data": album, "rounds": 1, "schedule.cohort": 1} | solver,
            base={"constellation.count": 4},
        )
        (row,) = rows(run.folder / "updates.csv")
        return np.diff(unix_ms([row["received"], row["trained"]]))[0] / 1000, float(
            run.settings["computer.round-gflop"]
        )

    (short, gflop), (long, _) = seconds(2, 1e-4), seconds(6, 2e-4)
    assert short == pytest.approx(gflop / 1e-4, abs=1e-3)
    assert long == pytest.approx(1.5 * short, rel=1e-3)


@pytest.mark.parametrize(
    "orbits",
    [
        "sso:satellites=3,planes=3,altitude=550,ltan=10:30",
        "walker-delta:satellites=4,planes=4,altitude=1400,inclination=53",
    ],
)
def test_eclipses_are_within_fifteen_seconds_of_skyfields(orbits):
    planets = load_file(str(files("skyfield_data") / "data/de421.bsp"))
    satellites = read_orbits(orbits, START_MS, load_scenario().ground)
    times = np.arange(START_MS, START_MS + 86_400_000, 30_000)
    eclipses = find_eclipses(satellites, START_MS, times[-1] + 30_000)
    for satellite, spans in zip(satellites, eclipses, strict=True):
        edges = np.array(spans, np.int64).ravel()
        probes = np.concatenate([times, edges - 15_000, edges + 15_000]).clip(times[0], times[-1])
        probes = probes[np.abs(probes[:, None] - edges).min(axis=1, initial=10**9) >= 15_000]
        body = EarthSatellite.from_satrec(satellite.orbit, TIMESCALE)
        assert (body.at(skyfield_times(probes)).is_sunlit(planets) == (edges.searchsorted(probes) % 2 == 0)).all()
    assert any(eclipses)
    planets.close()


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_the_batterys_books_balance_and_learning_never_takes_it_below_its_reserve(fly, mode):
    run = fly(POWER | SLOW | {"schedule.mode": mode, "rounds": 15})
    sent, trained = defaultdict(int), defaultdict(int)
    for hop in run.transfers:
        sent[hop["from"]] += np.diff(unix_ms([hop["start"], hop["end"]]))[0]
    for update in rows(run.folder / "updates.csv"):
        trained[update["satellite"]] += 300_000
    readings = defaultdict(list)
    for row in rows(run.folder / "power.csv"):
        readings[row["satellite"]].append((unix_ms([row["time"]])[0], float(row["charge_wh"]), int(row["sunlit"])))

    assert min(charge for own in readings.values() for _, charge, _ in own) == pytest.approx(0.7 * 8, abs=1e-4)
    for satellite, own in readings.items():
        # What is missing from each stretch, beside the panel and the base load, was drawn, unless the battery was full.
        drawn = sum(
            (6 * sunlit - 2) * (end - start) - (after - before) * 3.6e6
            for (start, before, sunlit), (end, after, _) in pairwise(own)
            if min(before, after) < 8
        )
        unreported = drawn - 20 * sent[satellite] - 30 * trained[satellite]
        # An asynchronous run ends with an exchange under way.
        assert -2000 < unreported < 2000 + (30 * 300_000 + 20 * 70_000) * (mode == "async")
    assert run.summary["time_spent"]["charging"] > 0.05
    assert sum(run.summary["time_spent"].values()) == pytest.approx(1)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_a_run_with_batteries_loss_and_antennas_that_turn_resumes_to_the_same_bytes(fly, mode):
    settings = POWER | SLOW | {"schedule.mode": mode, "radio.loss": 0.2, "ground.setup-seconds": 30}
    parts, whole = fedltsat.resume(fly(settings | {"rounds": 4}).folder, rounds=9), fly(settings | {"rounds": 9})
    assert results(parts.folder) == results(whole.folder)
    assert (parts.folder / "power.csv").read_bytes() == (whole.folder / "power.csv").read_bytes()


def test_a_fleet_that_can_never_afford_a_step_is_refused_before_the_run(tmp_path):
    with pytest.raises(fedltsat.InputError, match="no satellite can ever afford"):
        fedltsat.run(None, SMALL | POWER | {"power.panel-watts": 1}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
