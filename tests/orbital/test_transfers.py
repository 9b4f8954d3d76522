"""Audits `transfers.csv` with Skyfield alone."""

from collections import defaultdict
from itertools import pairwise

import pytest
from skyfield.api import EarthSatellite

import fedltsat
from tests.orbital import checker
from tests.orbits import TIMESCALE, rings, unix_ms
from tests.support import SMALL, command, links, rows

STATIONS = {"North": (69.6, 19.0, 2), "Near": (67.9, 21.0, 1), "Plains": (43.5, -96.7, 1), "South": (-31.4, -64.2, 1)}
TINY_TASK = {"task.samples": 5, "schedule.cohort": 6, "rounds": 12}


@pytest.fixture
def audited(fly, tmp_path):
    table = "".join(f"{name},{lat},{lon},{antennas}\n" for name, (lat, lon, antennas) in STATIONS.items())
    (tmp_path / "stations.csv").write_text("name,latitude,longitude,antennas\n" + table)
    (tmp_path / "rings.tle").write_text(rings())

    def audited(changes, orbits=tmp_path / "rings.tle"):
        run = fly(
            changes, base=TINY_TASK | {"constellation.orbits": orbits, "ground.stations": tmp_path / "stations.csv"}
        )
        audit(run, orbits)
        return run

    return audited


def audit(run, orbits):
    lines = orbits.read_text().splitlines()
    bodies = {
        str(int(a[2:7])): EarthSatellite(a, b, ts=TIMESCALE) for a, b in zip(lines[1::3], lines[2::3], strict=True)
    }
    sites = {name: checker.Site(*place) for name, place in STATIONS.items()}
    transfers = [
        checker.Transfer(
            *unix_ms([row["start"], row["end"]]),
            *map(row.get, ("satellite", "direction", "from", "to")),
            int(row["bytes"]),
        )
        for row in run.transfers
    ]
    keys = {"up": "radio.uplink-rate", "down": "radio.downlink-rate", "relay": "radio.relay-rate"}
    spare_ms = checker.check_geometry(transfers, bodies, sites, {way: run.settings[key] for way, key in keys.items()})
    assert spare_ms.min() >= 0
    assert spare_ms.max() < 15
    checker.check_bookings(transfers, sites)
    assert sum(t.size for t in transfers if t.receiver in sites) == run.summary["bytes_up"]
    assert sum(t.size for t in transfers if t.sender in sites) == run.summary["bytes_down"]
    audit_order(run)


def audit_order(run):
    """Rounds do not overlap, and an update is trained, and then carried hop by hop, after its model has come."""
    rounds = defaultdict(list)
    for row in run.transfers:
        rounds[int(row["round"])].append(
            row | dict(zip(("start", "end"), unix_ms([row["start"], row["end"]]), strict=True))
        )
    clock = unix_ms([run.settings["constellation.start"]])[0]
    for hops in rounds.values():
        assert min(hop["start"] for hop in hops) >= clock
        clock = max(hop["end"] for hop in hops)
        for member in {hop["satellite"] for hop in hops if hop["direction"] == "up"}:
            inbound = [hop for hop in hops if hop["direction"] == "down" and hop["to"] == member]
            # It may also pass on a broadcast that is meant for others.
            down = [hop for hop in inbound if hop["satellite"] == member] or inbound[:1]
            up = [hop for hop in hops if hop["direction"] == "up" and hop["satellite"] == member]
            assert up[0]["from"] == member
            assert up[0]["start"] >= max(hop["end"] for hop in down) + 1000 * run.settings["schedule.train-seconds"]
            assert all(b["start"] >= a["end"] and b["from"] in (a["to"], a["from"]) for a, b in pairwise(up))
            assert sum(int(hop["bytes"]) for hop in up if hop["to"] in STATIONS) == run.summary["message_bytes_up"]
            assert sum(hop["to"] not in STATIONS for hop in up) <= run.settings["schedule.relay-hops"]


@pytest.mark.parametrize("policy", ["fair", "fastest", "first-contact", "random", "all"])
@pytest.mark.parametrize("feedback", ["delta", "cache"])
def test_every_transfer_is_physically_possible(audited, policy, feedback):
    run = audited({"schedule.policy": policy, "downlink.feedback": feedback})
    assert run.summary["relay_hops"] > 0
    assert {row["answered"] for row in run.rounds} == {22 if policy == "all" else 6}


@pytest.mark.parametrize("feedback", ["delta", "none"])
def test_a_payload_too_long_for_one_pass_goes_on_in_the_next(audited, feedback):
    # 814 bytes at 6 bit/s take 18 minutes, and no pass lasts 11.
    run = audited(
        links("none", feedback)
        | {"radio.uplink-rate": 6, "radio.downlink-rate": 6, "radio.relay-rate": 50, "rounds": 3}
    )
    assert max(int(row["bytes"]) for row in run.transfers if {row["from"], row["to"]} & STATIONS.keys()) < 814


def test_without_relay_every_hop_touches_the_ground(audited):
    assert audited({"schedule.relay-hops": 0}).summary["relay_hops"] == 0


def test_equal_payloads_cross_the_ground_link_once_for_each_gateway(audited):
    run = audited({"schedule.policy": "all", "downlink.feedback": "cache"})
    sent = [row for row in run.transfers if row["from"] in STATIONS]
    assert {row["satellite"] for row in sent} == {""}
    assert len(sent) == len({(row["round"], row["to"]) for row in sent}) < 22 * 12 / 3


@pytest.mark.parametrize("name", ["iridium-next", "planet"])
def test_real_constellations_relay_only_where_geometry_allows(audited, data, name):
    assert audited({"rounds": 60, "schedule.policy": "random"}, data / f"orbits/{name}.tle").summary["relay_hops"] > 0


def hours_to_target(fly, **settings):
    return (
        fly(base={"rounds": 3000, "evaluation.stop-at-target": True} | settings).summary["target"]["mission_seconds"]
        / 3600
    )


def test_fair_needs_half_the_mission_hours_of_fastest(fly):
    assert hours_to_target(fly) < hours_to_target(fly, **{"schedule.policy": "fastest"}) / 2


def test_with_one_station_fair_is_no_slower_than_fastest_and_starves_no_one(fly):
    alone = {"ground.select": "Sioux Falls"}
    assert hours_to_target(fly, **alone) <= hours_to_target(fly, **alone, **{"schedule.policy": "fastest"})
    run = fly(base=alone | {"task.samples": 5, "rounds": 150})
    assert min(int(row["answered"]) for row in rows(run.folder / "satellites.csv")) >= 3


def test_our_own_passes_serve_as_a_contact_plan_until_it_ends(fly, tmp_path):
    assert (
        command(
            "passes", "--orbits", SMALL["constellation.orbits"], "--hours", 4, "--out", tmp_path / "plan.csv"
        ).returncode
        == 0
    )
    plan = {"constellation.orbits": tmp_path / "plan.csv", "rounds": 10}
    without = fly(plan)
    assert without.summary["relay_hops"] == 0
    assert "constellation.planes" in without.summary["warnings"][0]
    assert fly(plan | {"constellation.planes": "1,2,3,4,5,6; 7,8,9,10,11,12"}).summary["relay_hops"] > 0

    passes = rows(tmp_path / "plan.csv")
    for hop in without.transfers:
        ends = {hop["from"], hop["to"]}
        assert any(
            {p["satellite"], p["station"]} == ends and p["start"] <= hop["start"] and hop["end"] <= p["end"]
            for p in passes
        )
    with pytest.raises(fedltsat.RunError, match="the contact plan ends at"):
        fly(plan | {"rounds": 100})
