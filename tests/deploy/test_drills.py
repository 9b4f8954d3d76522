"""Real containers, killed and cut off in mid-run."""

import pytest

import fedltsat
from tests.deploy.containers import docker
from tests.support import SMALL, results, rows

pytestmark = pytest.mark.long

# Every round needs every node, so the run cannot slip past a fault.
EVERYONE = SMALL | {"schedule.policy": "all"}
A_STRANGER = """
fedltsat service keys /tmp/keys --nodes 1
fedltsat service node --superlink proxy:8000 --root-certificates /keys/ca.crt \
    --auth-supernode-private-key /tmp/keys/node-0/node.key --node-config 'partition-id=0 num-partitions=2 state="/tmp"'
"""


def test_restarts_and_a_short_outage_change_no_byte_and_a_stranger_is_refused(deploy, fly):
    settings = EVERYONE | {"rounds": 50}
    deployment = deploy(settings, "--nodes", 2)
    deployment.start()
    deployment.wait_for_rounds(2)

    node, network = deployment.container("node-1"), f"{deployment.name}_nodes"
    docker("network", "disconnect", network, node)
    stalled_at = deployment.rounds()
    docker("exec", node, "sleep", 10)
    assert deployment.rounds() <= stalled_at + 1
    docker("network", "connect", network, node)
    deployment.wait_for_rounds(3)
    for service in ("node-0", "proxy", "superlink", "ground"):
        container = deployment.container(service)
        docker("kill", container)
        assert deployment.rounds() < settings["rounds"] - 3
        docker("start", container)
        deployment.wait_for_rounds(3)
    deployment.wait_for_the_end()
    assert rows(deployment.mission / "faults.csv") == []
    assert results(deployment.mission) == results(fly(settings).folder)

    (deployment.folder / "node-0/stranger.sh").write_text(A_STRANGER)
    stranger = deployment.shell("docker compose run --rm --no-deps -T node-0 sh /data/stranger.sh", check=False)
    assert stranger.returncode == 1
    assert "error: proxy:8000 refuses this node" in stranger.stdout


def test_a_run_converges_through_a_long_outage_a_wiped_volume_and_a_superlink_that_stays_down(deploy):
    target = {"evaluation.target-error": 1e-9, "evaluation.stop-at-target": True, "rounds": 5000}
    deployment = deploy(EVERYONE | target | {"schedule.relay-hops": 0}, "--nodes", 2)
    deployment.start()
    deployment.wait_for_rounds(2)

    def events():
        return {row["event"] for row in rows(deployment.mission / "faults.csv")}

    docker("rm", "--force", deployment.container("node-1"))
    docker("volume", "rm", f"{deployment.name}_node-1-state")
    deployment.wait_until(lambda: "satellite down" in events())

    superlink = deployment.container("superlink")
    docker("kill", superlink)
    deployment.wait_until(lambda: "carries on from the checkpoint" in deployment.logs())
    docker("start", superlink)
    deployment.compose("up", "--detach", "--no-deps", "node-1")
    deployment.wait_for_the_end()

    run = fedltsat.Run(deployment.mission)
    assert [row["round"] for row in run.rounds] == list(range(1, run.summary["rounds"] + 1))
    assert run.summary["error"] <= 1e-9
    assert "refused: out of step" in events()


def test_a_run_that_fails_and_stale_code_each_end_the_command_with_the_cause(deploy):
    deployment = deploy(SMALL | {"solver.step-size": 1e9}, "--nodes", 1)
    failed = deployment.run_to_the_end(check=False)
    assert failed.returncode
    assert "error: Diverged in round 1" in failed.stdout

    with (deployment.folder / "image/fedltsat/rng.py").open("a") as source:
        source.write("# An edit.\n")
    stale = deployment.shell("docker compose up --exit-code-from ground", check=False)
    assert stale.returncode
    assert "fedltsat/rng.py has changed since the image was built" in stale.stdout
