"""A plan against real runs, which train, encode and decode."""

from datetime import datetime

import numpy as np
import pytest

import fedltsat
from fedltsat.planning.messages import VECTORS, Messages
from fedltsat.planning.planner import ASYNCHRONOUS
from fedltsat.settings import load_scenario
from fedltsat.strategies.registry import BUILT_IN, make_strategy, needs_barrier
from fedltsat.strategies.wiring import Wiring
from tests.support import ROOT, SMALL, links, rows

WEIGHTS = 40
# Radios so slow that a byte more or less moves every later transfer.
MISSION = SMALL | {"task.features": WEIGHTS, "radio.to-ground": 20, "radio.to-space": 4, "radio.relay-rate": 50}
ASYNC = {"schedule.mode": "async"}
SUMS = {"uplink.sum-in-orbit": True, "strategy.name": "fedavg", "schedule.cohort": 8}
POWER = {"power.battery-wh": 20, "power.panel-watts": 8, "power.base-watts": 3, "computer.watts": 40, "radio.watts": 9}
CASES = {
    "default": {},
    "async": ASYNC,
    "async-few-at-work": ASYNC | {"schedule.concurrency": 3, "strategy.name": "fedbuff"},
    "everyone": {"schedule.policy": "all"},
    "broadcast": links("none", "cache") | {"schedule.policy": "random"},
    "drawn-for-each": links("rand:fraction=0.5", "delta"),
    "two-vectors": {"strategy.name": "scaffold"},
    "shared": {"downlink.feedback": "shared"},
    "async-shared": ASYNC | {"downlink.feedback": "shared"},
    "sums": SUMS | {"uplink.compressor": "none"},
    "sums-on-a-grid": SUMS | {"uplink.compressor": "none", "schedule.relay": "grid", "downlink.feedback": "shared"},
    "sums-on-a-grid-with-spares": SUMS
    | {"uplink.compressor": "none", "schedule.relay": "grid", "downlink.feedback": "shared", "schedule.cohort": 4}
    | {"constellation.planes": [[1, 2, 3, 4, 5, 6]], "downlink.compressor": "adaptive:bits=1"},
    "loss": {"radio.loss": 0.2},
    "async-loss": ASYNC | {"radio.loss": 0.2, "downlink.feedback": "cache"},
    "outage-and-deadline": {"faults.outages": "3@0..0.6", "schedule.deadline-seconds": 1500},
    "power": POWER | {"ground.setup-seconds": 20},
    "link-budget": {"radio.to-ground": "dvb-s2:ghz=8.2,eirp-dbw=-48,gt-db=20,baud=10", "ground.select": "Tromsø,S*"},
}


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


def sweep_ends(run, satellites, mode):
    """The definition, as a plain loop over a run's updates."""
    start = seconds(run.settings["constellation.start"])
    ends, heard, since = [], set(), start - 1
    round_ends = {str(row["round"]): start + row["mission_seconds"] for row in run.rounds}
    for update in rows(run.folder / "updates.csv"):
        if seconds(update["sent"]) >= since - 1e-4:
            heard.add(update["satellite"])
        if len(heard) == satellites:
            since, heard = round_ends[update["round"]] if mode == "sync" else seconds(update["arrived"]), set()
            ends.append((since - start) / 3600)
    return ends


@pytest.mark.parametrize("case", CASES)
def test_a_plan_books_the_transfers_of_a_real_run(case, fly, tmp_path):
    settings = MISSION | CASES[case]
    plan = fedltsat.plan(None, settings, weights=WEIGHTS, sweeps=2, starts=1, out=tmp_path / "plan", jobs=1)
    run = fly(settings | {"rounds": 1000, "hours": plan.hours})

    assert len(run.transfers) > 40
    assert rows(plan.folder / "transfers.csv") == run.transfers
    for key in ("bytes_up", "bytes_down", "message_bytes_up", "message_bytes_down", "updates", "time_spent"):
        assert plan.summary[key] == pytest.approx(run.summary[key], abs=1e-9)
    expected = sweep_ends(run, 12, settings.get("schedule.mode", "sync"))
    assert plan.summary["starts"][0]["sweep_hours"] == pytest.approx(expected)


def test_a_later_start_is_that_of_a_run_on_the_same_element_sets(fly, tmp_path):
    settings = MISSION | {"constellation.orbits": ROOT / "examples/mission/fleet.tle", "schedule.policy": "all"}
    last = fedltsat.plan(None, settings, weights=WEIGHTS, sweeps=2, starts=3, out=tmp_path, jobs=1).summary["starts"][2]
    run = fly(settings | {"rounds": 2, "constellation.start": last["start"]})
    assert (last["hours"] * 3600, last["bytes_down"]) == pytest.approx(
        (run.summary["mission_seconds"], run.summary["bytes_down"]), rel=1e-12
    )


def test_entropy_coded_sums_and_catch_ups_are_within_a_third_of_a_runs(fly, tmp_path):
    settings = MISSION | SUMS | {"task.features": 2000, "schedule.policy": "random", "downlink.feedback": "shared"}
    settings |= {f"{side}.compressor": "entropy:bits=2" for side in ("uplink", "downlink")}
    settings |= {"radio.to-ground": 1e6, "radio.to-space": 1e6, "radio.relay-rate": 1e6, "evaluation.error": False}
    plan = fedltsat.plan(None, settings, weights=2000, sweeps=4, starts=1, out=tmp_path / "plan", jobs=1).summary
    run = fly(settings | {"rounds": plan["rounds"]}).summary
    assert (plan["bytes_up"], plan["bytes_down"]) == pytest.approx((run["bytes_up"], run["bytes_down"]), rel=1 / 3)
    assert "downlink.compressor: its sizes depend on the data" in plan["warnings"][0]


def test_what_a_plan_knows_of_the_strategies_is_true():
    assert set(ASYNCHRONOUS) == {name for name, kind in BUILT_IN.items() if not needs_barrier(kind)}
    for name in BUILT_IN:
        wiring = Wiring(make_strategy(load_scenario(None, {"strategy.name": name}), 4), np.zeros(3))
        assert (wiring.down_parts, wiring.up_parts) == VECTORS.get(name, (1, 1))


def test_a_model_that_is_not_the_convex_tasks_has_four_bytes_a_weight():
    messages = Messages(load_scenario(None, links("none", "none")), 11_000_000)
    assert messages.model_bytes == messages.update_bytes == 44_000_000 + 14
