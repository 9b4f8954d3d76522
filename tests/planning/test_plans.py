import json
import subprocess
import sys

import pytest

import fedltsat
from fedltsat.report import write_report
from tests.support import SMALL, flags, rows

# Four satellites that always see one station, so that hours have a closed form.
OVERHEAD = {"schedule.policy": "all", "schedule.relay-hops": 0, "uplink.compressor": "none"}
OVERHEAD |= {"downlink.compressor": "none", "downlink.feedback": "none", "radio.to-space": 8e3, "radio.to-ground": 8e4}
FLEET = {"constellation.orbits": "sso:satellites=12,altitude=800", "schedule.policy": "all"}
FAST = {"radio.to-space": 1e9, "radio.to-ground": 1e9, "radio.relay-rate": 1e9, "schedule.train-seconds": 10}


@pytest.fixture
def contacts(tmp_path):
    path = tmp_path / "contacts.csv"
    lines = [f"{satellite},Home,2026-01-01T00:00:00Z,2026-01-03T00:00:00Z" for satellite in range(1, 5)]
    path.write_text("\n".join(["satellite,station,start,end", *lines]))
    return OVERHEAD | {"constellation.orbits": path}


@pytest.fixture
def plan(tmp_path):
    def plan(settings, **options):
        options = {"weights": 1000, "sweeps": 2, "starts": 2, "jobs": 1, "out": tmp_path / "plan"} | options
        return fedltsat.plan(None, settings, **options).summary

    return plan


def test_hours_and_bytes_follow_the_closed_form_under_one_antenna(plan, contacts):
    """Four copies of the model go up in turn. The last satellite then trains, and finds the antenna free."""
    summary, frame = plan(contacts, weights=25_000), 100_014
    to_space, to_ground = 4 * frame / 1e3, frame / 1e4
    seconds = to_space + 300 + to_ground

    assert summary["hours"] == pytest.approx(2 * seconds / 3600, rel=1e-4)
    assert (summary["bytes_down"], summary["bytes_up"], summary["rounds"]) == (8 * frame, 8 * frame, 2)
    shares = {"waiting": 0, "to_space": to_space, "training": 300, "to_ground": to_ground, "charging": 0}
    assert summary["time_spent"] == pytest.approx({name: part / seconds for name, part in shares.items()}, abs=1e-4)
    assert summary["limit"] == "to_space"
    assert summary["saved_by_doubling"]["to_space"] == pytest.approx(to_space / 2 / seconds, abs=1e-3)


BUDGET = "dvb-s2:ghz=8.2,eirp-dbw=-25,gt-db=20,baud=1e3"
POWER = {"power.battery-wh": 10, "power.panel-watts": 6, "power.base-watts": 2, "computer.watts": 50, "radio.watts": 1}
BOTTLENECKS = {
    "to_space": {"radio.to-space": 1000},
    "to_ground": {"radio.to-ground": BUDGET},
    "computer": {"computer.gflops": 1, "computer.round-gflop": 40_000},
    "power": POWER | {"schedule.train-seconds": 3000},
    "stations": {"ground.select": "Sioux Falls", "constellation.orbits": "sso:satellites=12,planes=4"},
}


@pytest.mark.parametrize("limit", BOTTLENECKS)
def test_the_one_slow_part_is_named_as_the_limit(plan, limit):
    assert plan(FLEET | FAST | BOTTLENECKS[limit], weights=1_000_000, sweeps=3)["limit"] == limit


def test_a_slow_radio_is_the_limit_though_most_of_the_time_is_waiting(plan):
    summary = plan(FLEET | {"radio.preset": "s-band", "ground.select": "Tromsø"}, weights=11_000_000, sweeps=1)
    assert summary["time_spent"]["waiting"] > 0.5
    assert summary["limit"] == "to_space"


def test_sweeps_go_on_without_a_dead_satellite_and_say_so(plan, contacts):
    summary = plan(contacts | {"faults.outages": "2@0.."})
    assert summary["satellites"] == 3
    assert "Sweeps go on without these" in summary["warnings"][-1]


def test_a_policy_that_leaves_a_satellite_out_is_told_so_and_nothing_is_written(plan, contacts, tmp_path):
    class First(fedltsat.Policy):
        def choose(self, view):
            return view.candidates[:3]

    with pytest.raises(fedltsat.RunError, match=r"the contact plan ends at .* fewer sweeps"):
        plan(contacts | {"schedule.policy": First, "schedule.cohort": 3})
    with pytest.raises(fedltsat.RunError, match=r"Sweep 1 does not end: .* no update from P1-S4 \(4\)"):
        plan(FLEET | {"schedule.policy": First, "schedule.cohort": 3, "schedule.train-seconds": 3000})
    assert not (tmp_path / "plan").exists()


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"weights": 0}, "--weights is 0"),
        ({}, {"weights": "many"}, "--weights is 'many'"),
        ({}, {"weights": 1.5}, "--weights is 1.5"),
        ({}, {"weights": "1e99"}, "from 1 to 10,000,000,000"),
        ({}, {"weights": "_"}, "--weights is '_'"),
        ({}, {"sweeps": 0}, "--sweeps is 0"),
        ({}, {"starts": True}, "--starts is True"),
        ({}, {"add": 1}, "needs --candidates"),
        ({}, {"candidates": "nowhere.csv"}, "nowhere.csv"),
        ({}, {"model_bytes": 5}, "longer than its header"),
        ({"schedule.cohort": 13}, {}, "only 12 satellites"),
        ({"computer.gflops": 5}, {}, "computer.round-gflop"),
        ({"schedule.mode": "async", "strategy.name": "fedavg"}, {}, "needs a barrier"),
        ({"power.battery-wh": 1, "power.base-watts": 50, "computer.watts": 5, "power.reserve": 1}, {}, "ever afford"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(plan, settings, options, message, tmp_path):
    with pytest.raises(fedltsat.InputError, match=message):
        plan(SMALL | settings, **options)
    assert not (tmp_path / "plan").exists()


@pytest.mark.parametrize("written", ["11e3", "11k", "0.011M", "11,000", "11_000", 11e3])
def test_weights_are_read_as_people_write_them(plan, contacts, written):
    assert plan(contacts, weights=written, starts=1, sweeps=1)["weights"] == 11_000


def test_given_sizes_are_booked_and_a_second_plan_does_not_replace_the_first(plan, contacts, tmp_path):
    plan(contacts, model_bytes=700, update_bytes=90)
    sent = {(row["direction"], row["bytes"]) for row in rows(tmp_path / "plan/transfers.csv")}
    assert sent == {("down", "700"), ("up", "90")}
    with pytest.raises(fedltsat.InputError, match="already holds a plan"):
        plan(contacts)


def test_the_command_imports_no_model_and_gives_the_same_plan_in_two_processes(plan, tmp_path):
    settings = FLEET | {"task.name": "images", "task.data": "nowhere.zip"}
    arguments = ["plan", *flags(settings), "--weights", "1000", "--sweeps", "2", "--jobs", "2", "--out", "cli"]
    python = [sys.executable, "-X", "importtime", "-m", "fedltsat"]
    done = subprocess.run([*python, *arguments], cwd=tmp_path, capture_output=True, text=True, check=True)

    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert {"numpy", "torch", "flwr", "matplotlib"} & imported == {"numpy"}
    assert "Limit      " in done.stdout
    summary, alone = json.loads((tmp_path / "cli/plan.json").read_text()), plan(settings, starts=8)
    assert summary | {"settings": None} == alone | {"settings": None}


def test_the_page_keeps_names_as_text_and_can_be_written_again(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("name,latitude,longitude\n<script>$x$,78,15\n")
    made = fedltsat.plan(None, FLEET, weights=10, sweeps=1, starts=1, candidates=sites, out=tmp_path / "p", jobs=1)
    page = (made.folder / "report.html").read_text()
    assert "&lt;script&gt;$x$" in page
    assert page.count("<script>") == 1
    (made.folder / "report.html").unlink()
    write_report(made.folder)
    assert (made.folder / "report.html").read_text() == page
