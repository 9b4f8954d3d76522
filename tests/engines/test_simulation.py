"""Flower's simulation on Ray, kept off the network."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack

import pytest

from fedltsat.client.app import app as client_app
from fedltsat.engines.flower import free_port, private_environment, started, wait_for_port
from tests.support import ROOT, SMALL, command, flags, results

pytestmark = pytest.mark.usefixtures("loopback_only")
LOSSY = SMALL | {"rounds": 8, "radio.loss": 0.2}


def flwr_run(home, settings, *arguments):
    """`flwr run .` as a user types it, on a SuperLink that the test can end."""
    port = free_port()
    environment = private_environment(home) | {"FLWR_LOCAL_SUPERLINK_HTTP_API_PORT": str(port)}
    config = " ".join(f"{key}={value!r}" for key, value in (settings | {"out": str(home / "run")}).items())
    with started(["flower-superlink", "--insecure", "--simulation", "--port", str(port)], environment):
        wait_for_port("127.0.0.1", port)
        done = subprocess.run(
            ["flwr", "run", ".", "--stream", "-c", config, *arguments],
            cwd=ROOT,
            env=environment,
            capture_output=True,
            text=True,
            timeout=600,
            check=True,
        )
    assert "Report" in done.stdout + done.stderr, done.stdout + done.stderr
    return home / "run"


def test_the_app_that_goes_with_every_message_holds_no_code():
    from ray import cloudpickle

    assert b"CodeType" in cloudpickle.dumps(lambda: None)
    assert b"CodeType" not in cloudpickle.dumps(client_app)


def test_flwr_run_gives_the_in_process_result(fly, tmp_path):
    assert results(flwr_run(tmp_path, LOSSY)) == results(fly(LOSSY).folder)


@pytest.mark.long
def test_a_node_for_each_of_a_hundred_satellites_gives_the_in_process_result(fly, tmp_path):
    folder = flwr_run(tmp_path, {"rounds": 30}, "--federation-config", "num-supernodes=100 client-resources-num-cpus=1")
    assert results(folder) == results(fly(base={"rounds": 30}).folder)


def test_the_ray_engine_resumes_a_local_run_of_a_users_own_task(fly, tmp_path):
    own = {"task.name": "forecast_task:make_task", "modules": ROOT / "examples", "solver.name": "sgd"}
    settings = {"constellation.orbits": SMALL["constellation.orbits"], "schedule.cohort": 4} | own
    begun = fly({"rounds": 3}, base=settings).folder
    done = command("resume", begun, "--set", "rounds=6", "--engine", "ray")
    assert done.returncode == 0, done.stderr + (begun / "flower.log").read_text()
    assert results(begun) == results(fly({"rounds": 6}, base=settings).folder)


@pytest.mark.long
def test_an_asynchronous_run_with_a_users_policy_gives_the_in_process_result_on_ray(fly, tmp_path):
    own = {"schedule.policy": "charged_first:ChargedFirst", "modules": ROOT / "examples"}
    settings = LOSSY | own | {"schedule.mode": "async", "schedule.concurrency": 8}
    done = command("run", "--engine", "ray", "--out", tmp_path / "ray", *flags(settings))
    assert done.returncode == 0, done.stderr
    assert results(tmp_path / "ray") == results(fly(settings).folder)


def ask_ray(environment, code):
    script = f"import ray, time\nray.init()\n{code}"
    return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True, timeout=60)


@pytest.mark.long
def test_the_ray_engine_uses_a_cluster_that_is_already_up(fly, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    environment = private_environment(tmp_path) | {"RAY_ADDRESS": address}
    start = ["ray", "start", "--block", "--disable-usage-stats", "--node-ip-address"]
    with ExitStack() as cluster:
        # `ray start` leaves its address there for good. The path must be short, since it holds sockets.
        environment["RAY_TMPDIR"] = cluster.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        # The head has no core to give, so the satellites can only have run on the worker.
        head = ["--head", "--port", address.split(":")[1], "--num-cpus", "0", "--include-dashboard", "false"]
        cluster.enter_context(started([*start, "127.0.0.1", *head], environment))
        wait_for_port("127.0.0.1", int(address.split(":")[1]))
        # Ray lets a node join only with this switch on, and then keeps any loopback address but 127.0.0.1.
        joining = environment | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
        cluster.enter_context(started([*start, "127.0.0.2", "--address", address, "--num-cpus", "2"], joining))
        ask_ray(environment, "while len(ray.nodes()) < 2: time.sleep(0.2)")
        done = command("run", "--engine", "ray", "--out", tmp_path / "run", *flags(LOSSY), env=environment)
        assert done.returncode == 0, done.stderr + (tmp_path / "run/flower.log").read_text()
        assert ask_ray(environment, "print(len(ray._private.state.actors()))").split()[-1] == "2"
    assert results(tmp_path / "run") == results(fly(LOSSY).folder)
