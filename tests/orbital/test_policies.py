"""Users' policies, and schedules that used to give a wrong answer without a word."""

from collections import deque

import numpy as np
import pytest

import fedltsat
from fedltsat.files.plugins import load_plugin
from tests.orbits import unix_ms
from tests.support import ROOT, SMALL, command, links, results, rows

ALONE = {"ground.select": "Sioux Falls", "schedule.relay-hops": 0, "task.samples": 5, "task.features": 4}
MODES = pytest.mark.parametrize("mode", [{}, {"schedule.mode": "async", "schedule.concurrency": 4}])


class InTurn(fedltsat.Policy):
    def __init__(self):
        self.queue = deque(range(12))

    def choose(self, view):
        self.queue.rotate(5)
        return [satellite for satellite in self.queue if satellite in view.candidates][: view.cohort]


@MODES
def test_a_policys_own_state_is_resumed(fly, mode):
    settings = mode | {"schedule.policy": InTurn, "radio.loss": 0.2}
    assert results(fedltsat.resume(fly(settings | {"rounds": 7}).folder, rounds=20).folder) == results(
        fly(settings).folder
    )


def test_the_example_policy_passes_over_satellites_that_are_low(fly):
    def least_charge_picked(least):
        picked = []

        class Watched(load_plugin("charged_first:ChargedFirst", "policy", str(ROOT / "examples"))):
            def choose(self, view):
                chosen = super().choose(view)
                picked.extend(view.charge[chosen])
                return chosen

        power = {"power.battery-wh": 8, "power.panel-watts": 20, "power.base-watts": 2, "computer.watts": 1}
        fly(power | {"schedule.policy": Watched(least), "schedule.cohort": 2, "rounds": 30})
        return min(picked)

    assert least_charge_picked(0) < 0.95 <= least_charge_picked(0.95)


def test_the_forecast_is_what_happens_to_a_satellite_that_is_alone(fly):
    told = []

    class First(fedltsat.Policy):
        def choose(self, view):
            told.append(view.now_seconds + view.delivery_seconds[view.round % 12])
            return [view.round % 12] if np.isfinite(told[-1]) else pytest.fail("beyond the forecast")

    run = fly({"schedule.policy": First})
    assert told == pytest.approx([row["mission_seconds"] for row in run.rounds], abs=1e-6)


@MODES
@pytest.mark.parametrize("answer", [None, 3, "12", [], [1, 1], [99], [-1], [1.5], [True], np.zeros((2, 2), int)])
def test_a_wrong_answer_names_the_class(fly, mode, answer):
    class Wrong(fedltsat.Policy):
        def choose(self, view):
            return answer

    with pytest.raises(fedltsat.RunError, match=r"Wrong\.choose returned"):
        fly(mode | {"schedule.policy": Wrong})


def test_a_deadline_retires_no_healthy_satellite(fly):
    run = fly(base=ALONE | {"schedule.deadline-seconds": 900, "rounds": 300})
    assert "retired" not in run.summary["faults"]


@pytest.fixture(scope="module")
def plan_with_an_early_end(tmp_path_factory):
    """Satellite 3 has no contact after its first two hours."""
    path = tmp_path_factory.mktemp("plan") / "plan.csv"
    command("passes", "--orbits", SMALL["constellation.orbits"], "--hours", 150, "--out", path)
    header, *lines = path.read_text().splitlines()
    passes = rows(path)
    last = unix_ms([passes[0]["start"]])[0] + 7_200_000
    kept = [
        line
        for line, row in zip(lines, passes, strict=True)
        if row["satellite"] != "3" or unix_ms([row["end"]])[0] < last
    ]
    path.write_text("\n".join([header, *kept]))
    return {"constellation.orbits": path, "schedule.relay-hops": 0}


@pytest.mark.parametrize("changes", [{"schedule.policy": "all"}, {"schedule.cohort": 12}, {"schedule.mode": "async"}])
def test_the_others_carry_on_without_a_satellite_whose_contacts_end(fly, plan_with_an_early_end, changes):
    run = fly(plan_with_an_early_end | changes | {"rounds": 40})
    assert run.summary["rounds"] == 40
    assert "(3) has no more contacts" in run.summary["warnings"][0]


def test_a_satellite_that_can_never_be_served_does_not_blind_fair(fly, plan_with_an_early_end):
    answered = [
        int(row["answered"]) for row in rows(fly(plan_with_an_early_end | {"rounds": 200}).folder / "satellites.csv")
    ]
    assert sorted(answered)[1] > 0.7 * max(answered)


def test_a_hop_that_the_deadline_cuts_is_charged_for_its_time_on_the_air(fly):
    run = fly(links() | {"radio.uplink-rate": 2, "ground.select": "Tromsø", "schedule.deadline-seconds": 900})
    down = [hop for hop in run.transfers if hop["to"] == "Tromsø"]
    seconds = sum(np.diff(unix_ms([hop["start"], hop["end"]]))[0] for hop in down) / 1000
    assert run.summary["faults"]["late"]
    assert seconds * 2 / 8 - len(down) <= run.summary["bytes_up"] <= seconds * 2 / 8


def test_a_gateway_that_lost_a_broadcast_passes_nothing_on(fly):
    for seed in range(5):
        run = fly(links("none", "cache") | {"schedule.policy": "all", "radio.loss": 0.4, "rounds": 1, "seed": seed})
        trained = {hop["satellite"] for hop in run.transfers if hop["direction"] == "up"}
        relayed = {hop["from"] for hop in run.transfers if hop["direction"] == "down" and hop["from"].isdigit()}
        assert relayed <= trained < set(map(str, range(1, 13)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constellation.orbits": "walker-star:satellites=24,planes=3,altitude=550"}, "no relay within any plane"),
        ({"constellation.orbits": "walker-star:satellites=6,planes=6,altitude=550"}, "have no relay"),
        (
            {"constellation.orbits": "walker-star:satellites=12,planes=1,altitude=900", "schedule.relay": "grid"},
            "paired",
        ),
        ({"schedule.relay": "grid", "schedule.relay-max-latitude": 1}, "never sees a neighbouring plane"),
        ({"radio.relay-rate": "dvb-s2:ghz=26,eirp-dbw=0,gt-db=0,baud=1e6"}, "does not close"),
        (
            {"uplink.compressor": "adaptive:bits=1", "downlink.compressor": "adaptive:bits=1", "task.features": 100},
            "ended worse",
        ),
    ],
)
def test_what_is_off_or_went_wrong_is_said(fly, changes, words):
    assert any(words in warning for warning in fly(changes).summary["warnings"])
