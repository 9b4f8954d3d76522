import numpy as np
import pytest
from flwr.app import RecordDict

import fedltsat
from fedltsat.client.app import app as client_app
from fedltsat.engines.local import LocalGrid
from fedltsat.files.times import DAY_MS
from fedltsat.node_config import FRAMES, MODELS, RECORD, SAMPLES, SATELLITES, from_records, to_records
from fedltsat.orbital.network.contact_plan import SEGMENT_MS, ContactPlan
from fedltsat.server import memory
from fedltsat.server.preflight import prepare
from fedltsat.server.session import Options, Session
from fedltsat.settings import load_scenario
from fedltsat.strategies.grid import FIRST_NODE_ID
from tests import listing
from tests.orbits import rings, tle, unix_ms
from tests.support import SMALL, links, results, rows

RINGS = {"constellation.orbits": "walker-star:satellites=24,planes=2,altitude=800", "schedule.cohort": 8}


def faults(run):
    return [(int(row["round"]), int(row["satellite"]), row["event"]) for row in rows(run.folder / "faults.csv")]


@pytest.fixture
def on_nodes(tmp_path, monkeypatch):
    """Runs on three nodes in this process. `meddle(grid, round, message)` may answer in a node's place."""
    monkeypatch.setattr("fedltsat.report.write_report", lambda folder: None)

    def on_nodes(changes, meddle, node_config=()):
        done = [0]

        class Grid(LocalGrid):
            def deliver(self, message):
                training = message.metadata.message_type == "train"
                return (training and meddle(self, done[-1] + 1, message)) or super().deliver(message)

        grid = Grid(client_app, nodes=3)
        for context in grid.contexts.values():
            context.node_config |= dict(node_config)
        prepared = prepare(load_scenario(None, SMALL | changes), read_data=False)
        Session(prepared, tmp_path / "nodes", Options(lambda row: done.append(row.round))).fly(grid)
        return fedltsat.Run(tmp_path / "nodes")

    return on_nodes


def test_three_nodes_give_the_result_of_one(on_nodes, fly):
    assert results(on_nodes({}, lambda *_: None).folder) == results(fly().folder)


def test_the_default_scenario_converges_through_thirty_percent_loss(fly):
    summary = fly(base={"radio.loss": 0.3, "rounds": 600}).summary
    assert summary["error"] < 1e-10
    assert summary["faults"] == {"lost": pytest.approx(6000 * (1 - 0.7**2), rel=0.05)}


@pytest.mark.parametrize("feedback", ["none", "cache", "delta"])
def test_a_lost_message_is_as_if_the_satellite_had_not_been_picked(fly, tmp_path, feedback):
    problem = listing.make_data(tmp_path / "data.npz")
    own = {"task.data": tmp_path / "data.npz", "strategy.rho": 3, "solver.step-size": 0.2, "schedule.policy": "all"}
    run = fly(own | links("none", feedback) | {"radio.loss": 0.3})
    lost = {(number, satellite - 1) for number, satellite, _ in faults(run)}
    cohorts = [[at for at in range(12) if (number, at) not in lost] for number in range(1, 21)]
    np.testing.assert_allclose(
        [row["error"] for row in run.rounds], list(listing.fedlt(problem, cohorts, 0.2, 3)), rtol=1e-8
    )


def test_a_dead_relay_loses_what_it_carried_and_is_then_avoided(fly):
    clean = fly(RINGS | {"schedule.policy": "all", "rounds": 1})
    relay = next(row["from"] for row in clean.transfers if row["direction"] == "up" and row["from"] != row["satellite"])
    run = fly(RINGS | {"schedule.policy": "all", "faults.outages": f"{relay}@0.., "})
    assert {number for number, _, event in faults(run) if event == "relay down"} == {1}
    assert not [row for row in run.transfers if row["from"] == relay]
    # What is sent to it is charged, though no one hears it. After the first round that is only its own probes.
    assert {row["satellite"] for row in run.transfers if row["to"] == relay and row["round"] != "1"} <= {relay, ""}
    assert {row["answered"] for row in run.rounds[1:]} == {23}


def test_a_silent_satellite_is_retired_and_taken_back(fly):
    run = fly({"faults.outages": "5@0.3..6", "rounds": 200})
    events = {event: number for number, satellite, event in faults(run) if satellite == 5}
    assert events["retired"] < events["returned"]
    assert run.summary["error"] < 1e-15
    assert ["retired" in run.summary["warnings"][0], "taken back" in run.summary["warnings"][1]] == [True, True]


@pytest.mark.parametrize("name", ["fedlt", "led", "5gcs"])
def test_without_a_retired_satellite_the_others_reach_their_own_optimum(fly, tmp_path, name):
    everyone = listing.make_data(tmp_path / "data.npz")
    others = listing.Problem(everyone.a[1:], everyone.b[1:], epsilon=6 * 11 / 12)
    run = fly({"task.data": tmp_path / "data.npz", "faults.outages": "1@0.5..", "rounds": 250, "strategy.name": name})
    np.testing.assert_allclose(run.model["weight"][0], others.optimum, atol=1e-7)


def test_a_satellite_that_decays_in_mid_mission_is_left_out_by_name(fly, tmp_path):
    (tmp_path / "orbits.tle").write_text(rings(1) + "FALLING\n" + tle(99, revolutions=16.2, drag=0.03))
    run = fly({"constellation.orbits": tmp_path / "orbits.tle", "schedule.policy": "all", "rounds": 60})
    assert (run.rounds[0]["answered"], run.rounds[-1]["answered"]) == (12, 11)
    assert "FALLING (99) can no longer be propagated" in run.summary["warnings"][-1]


def test_no_one_looks_weeks_ahead_for_a_satellite_that_is_about_to_decay(fly, tmp_path, monkeypatch):
    asked, segment = [], ContactPlan.segment
    monkeypatch.setattr(ContactPlan, "segment", lambda plan, number: asked.append(number) or segment(plan, number))
    (tmp_path / "orbits.tle").write_text(rings(1) + "FALLING\n" + tle(99, revolutions=16.2, drag=0.03))
    run = fly({"constellation.orbits": tmp_path / "orbits.tle", "schedule.policy": "all", "rounds": 60})
    assert "FALLING (99) has no more contacts" in run.summary["warnings"][0]
    assert max(asked) * SEGMENT_MS < 1000 * run.rounds[-1]["mission_seconds"] + 7 * DAY_MS


def test_a_round_ends_at_its_deadline_with_those_who_answered(fly):
    # The forecast does not know of queues, and at this rate an update holds an antenna for four minutes.
    slow = links() | {"radio.uplink-rate": 2, "ground.select": "Tromsø", "schedule.cohort": 3}
    run = fly(slow | {"schedule.deadline-seconds": 900, "rounds": 60})
    assert np.diff([0] + [row["mission_seconds"] for row in run.rounds]).max() == pytest.approx(900)
    assert run.summary["faults"].keys() == {"late"}
    start = unix_ms([run.settings["constellation.start"]])[0]
    assert all(
        unix_ms([hop["end"]])[0] - start <= 1000 * run.rounds[int(hop["round"]) - 1]["mission_seconds"] + 1
        for hop in run.transfers
    )
    assert run.summary["error"] < 0.01 * run.rounds[0]["error"]


@pytest.mark.parametrize("name", ["fedlt", "led", "5gcs"])
def test_a_satellite_that_lost_its_state_rejoins_from_what_the_ground_knows(on_nodes, name):
    def wipe(grid, number, message):
        if number == 30:
            grid.contexts[FIRST_NODE_ID].state = RecordDict()

    run = on_nodes({"rounds": 110, "schedule.policy": "all", "strategy.name": name}, wipe)
    assert faults(run) == [(30, satellite, "refused: out of step") for satellite in (1, 4, 7, 10)]
    assert max(row["error"] for row in run.rounds[29:]) < 10 * run.rounds[28]["error"] + 1e-25
    assert run.summary["error"] < 1e-15


def test_state_on_disk_outlives_the_process_and_a_damaged_file_counts_as_lost(on_nodes, tmp_path):
    def reboot(grid, number, message):
        grid.contexts[message.metadata.dst_node_id].state = RecordDict()
        if number == 5 and message.metadata.dst_node_id == FIRST_NODE_ID:
            next((tmp_path / "disk").glob("*/3.state")).write_bytes(b"torn")

    run = on_nodes({"schedule.policy": "all", "rounds": 8}, reboot, {"state": str(tmp_path / "disk")})
    assert faults(run) == [(5, 4, "refused: out of step")]


def test_a_damaged_payload_is_refused_counted_and_harmless(on_nodes):
    def damage(grid, number, message):
        reply = LocalGrid.deliver(grid, message)
        if number == 3:
            content = from_records(reply.content)
            content[FRAMES] = [frame[:-1] + bytes([frame[-1] ^ 1]) for frame in content[FRAMES]]
            reply.content = to_records(content)
        return reply

    run = on_nodes({"rounds": 120}, damage)
    assert run.summary["faults"] == {"refused: wrong checksum": 4}
    assert run.rounds[2]["error"] == run.rounds[1]["error"]
    assert run.summary["error"] < 1e-20


def test_a_node_cannot_speak_for_another_nodes_satellite(on_nodes, fly):
    def impersonate(grid, number, message):
        reply = LocalGrid.deliver(grid, message)
        if message.metadata.dst_node_id == FIRST_NODE_ID + 2:
            record = from_records(reply.content)
            record[SATELLITES] = [*record[SATELLITES], 0]
            for key in (FRAMES, SAMPLES, MODELS):
                record[key] = [*record[key], record[key][0]]
            reply.content = to_records(record)
        return reply

    run = on_nodes({"schedule.policy": "all"}, impersonate)
    assert results(run.folder) == results(fly({"schedule.policy": "all"}).folder)
    assert "not its own" in run.summary["warnings"][0]


def test_models_stay_on_board_when_the_error_is_not_measured(on_nodes):
    def check(grid, number, message):
        reply = LocalGrid.deliver(grid, message)
        assert MODELS not in reply.content[RECORD]
        return reply

    assert "error" not in on_nodes({"evaluation.error": False}, check).summary


def test_a_saturated_quantiser_is_reported(fly):
    warnings = fly(
        links("uniform:levels=10,min=-0.01,max=0.01", "cache") | {"downlink.compressor": "uniform:min=-0.001,max=0.001"}
    ).summary["warnings"]
    assert {warning.split()[0] for warning in warnings} == {"uplink.compressor", "downlink.compressor"}


def test_a_run_that_would_not_fit_in_memory_is_warned_of(fly, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 7000)
    assert "need up to 6.34 kB" in fly().summary["warnings"][0]  # 12 satellites × 11 vectors × 48 bytes.


def test_epsilon_counts_a_round_whose_update_a_dead_relay_lost(fly):
    private = RINGS | {"schedule.policy": "all", "solver.name": "noisy-gd", "rounds": 1}
    clean = fly(private)
    relay = next(row["from"] for row in clean.transfers if row["direction"] == "up" and row["from"] != row["satellite"])
    # The relay goes down while the others train, so they train and send, and are not at fault.
    run = fly(private | {"faults.outages": f"{relay}@0.05..0.1", "rounds": 3})
    assert "relay down" in run.summary["faults"]
    assert run.summary["epsilon"] == fly(private | {"rounds": 3}).summary["epsilon"]
