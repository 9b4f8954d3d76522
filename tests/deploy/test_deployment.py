"""Real SuperLinks and SuperNodes, with TLS and node keys."""

import shutil
import subprocess
import time

import pytest

import fedltsat
from fedltsat.deploy.keys import make_keys
from tests.deploy.stage import Stage
from tests.support import ROOT, SMALL, command, flags, results, rows

EVERYONE = SMALL | {"schedule.policy": "all"}


@pytest.fixture
def stage(tmp_path, loopback_only):
    stages = []

    def stage(compose_file):
        stages.append(Stage(compose_file, tmp_path / "stage"))
        return stages[-1]

    yield stage
    for each in stages:
        each.down()


def test_the_root_compose_file_gives_the_in_process_model_and_refuses_a_stranger(stage, fly, tmp_path):
    settings = EVERYONE | {"rounds": 2}
    deployment = stage(ROOT / "docker-compose.yml")
    deployment.up(flags(settings))
    make_keys(tmp_path / "other", 1)
    shutil.copy(tmp_path / "other/node-0/node.key", deployment.volume("stranger-keys"))
    shutil.copy(deployment.volume("node-0-keys") / "ca.crt", deployment.volume("stranger-keys"))
    stranger = deployment.start("stranger", like="node-0")

    assert deployment.processes["ground"].wait(500) == 0, deployment.log("ground")
    assert results(deployment.mission) == results(fly(settings).folder)
    assert (deployment.mission / "report.html").exists()
    assert stranger.wait(60) != 0
    assert "activat" in deployment.log("stranger").lower()
    assert not list(deployment.volume("stranger-state").iterdir())
    assert sorted(path.stem for path in deployment.volume("node-1-state").glob("*/*.state")) == ["1", "5", "9"]


@pytest.mark.long
def test_a_run_converges_through_a_killed_node_a_wiped_disk_and_restarts_on_the_ground(stage, tmp_path):
    settings = EVERYONE | {
        "rounds": 16,
        "schedule.relay-hops": 0,
        "faults.retire-after": 50,
        "faults.timeout-seconds": 90,
    }
    assert command("compose", "--nodes", 3, "--out", tmp_path / "bundle", *flags(settings)).returncode == 0
    deployment = stage(tmp_path / "bundle/docker-compose.yml")
    deployment.up()

    deployment.wait_for_round(2)
    deployment.kill("node-1")
    shutil.rmtree(deployment.volume("node-1-state"))
    deployment.wait_for_round(3)
    deployment.start("node-1")
    deployment.wait_for_round(5)
    deployment.kill("ground")
    deployment.start("ground")
    deployment.wait_for_round(7)
    deployment.kill("superlink")
    deployment.kill("ground")
    deployment.start("superlink")
    deployment.start("ground")
    deployment.wait_for_round(16)

    assert deployment.processes["ground"].wait(120) == 0, deployment.log("ground")
    run = fedltsat.Run(deployment.mission)
    assert [row["round"] for row in run.rounds] == list(range(1, 17))
    assert run.summary["error"] < 1e-6
    assert {"satellite down", "refused: out of step"} <= {row["event"] for row in rows(run.folder / "faults.csv")}


@pytest.mark.long
def test_a_killed_ground_station_costs_nothing_and_nodes_hold_only_their_images(stage, fly, album, tmp_path):
    task = {"task.name": "images", "task.data": album, "task.size": 8, "solver.name": "sgd", "rounds": 4}
    settings = {"constellation.orbits": SMALL["constellation.orbits"], "schedule.cohort": 4} | task
    assert command("compose", "--nodes", 3, "--out", tmp_path / "bundle", *flags(settings)).returncode == 0
    deployment = stage(tmp_path / "bundle/docker-compose.yml")
    deployment.up()
    deployment.wait_for_round(2)
    time.sleep(3)
    deployment.kill("ground")

    assert deployment.start("ground").wait(600) == 0, deployment.log("ground")
    assert results(deployment.mission) == results(fly(base=settings).folder)


@pytest.mark.long
def test_real_containers_give_the_in_process_model(fly, tmp_path):
    if not shutil.which("docker") or subprocess.run(["docker", "info"], capture_output=True, check=False).returncode:
        pytest.skip("no Docker engine is running")
    settings = EVERYONE | {"rounds": 3}
    assert command("compose", "--nodes", 3, "--out", tmp_path / "bundle", *flags(settings)).returncode == 0
    compose = ["docker", "compose", "--project-name", "fedltsat-test", "--project-directory", tmp_path / "bundle"]
    try:
        subprocess.run([*compose, "up", "--build", "--detach"], check=True, timeout=1800)
        subprocess.run([*compose, "wait", "ground"], check=True, timeout=900)
    finally:
        subprocess.run([*compose, "down", "--volumes"], check=True)
    assert results(tmp_path / "bundle/mission") == results(fly(settings).folder)
