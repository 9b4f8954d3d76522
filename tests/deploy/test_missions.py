"""Missions in real containers, each beside the same mission in process."""

import json
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import fedltsat
from benchmarks.harness import importing, release
from tests.deploy.containers import docker
from tests.support import ROOT, SMALL, command, flags, links, results

pytestmark = pytest.mark.long

ELEVEN_MILLION = """
import torch, fedltsat

def task():
    def samples(share):
        inputs = torch.randn(8, 3400, generator=torch.Generator().manual_seed(share))
        return torch.utils.data.TensorDataset(inputs, (inputs[:, 0] > 0).long())

    model = torch.nn.Sequential(torch.nn.Linear(3400, 3300), torch.nn.ReLU(), torch.nn.Linear(3300, 2))
    return fedltsat.Task(model, samples, torch.nn.functional.cross_entropy, samples(99))
"""
OWN_PARTS = """
import numpy as np, fedltsat
from own_types import SHORT

class Oldest(fedltsat.Policy):
    def choose(self, view):
        return sorted(view.candidates, key=lambda satellite: view.last_heard[satellite])[: view.cohort]

class Half(fedltsat.Compressor):
    def encode(self, vector):
        return vector.astype(SHORT).tobytes()

    def decode(self, data, size):
        return np.frombuffer(data, SHORT)
"""


def test_an_asynchronous_run_with_a_users_parts_and_a_restart_gives_the_in_process_model(deploy, fly, tmp_path):
    (tmp_path / "own_parts.py").write_text(OWN_PARTS)
    (tmp_path / "own_types.py").write_text("SHORT = 'float16'")
    settings = SMALL | {"schedule.mode": "async", "schedule.concurrency": 6, "computer.gflops": 1e-6, "rounds": 12}
    settings |= {"modules": tmp_path, "schedule.policy": "own_parts:Oldest", "uplink.compressor": "own_parts:Half"}
    deployment = deploy(settings, "--nodes", 2)
    deployment.start()
    deployment.wait_for_rounds(3)
    docker("kill", deployment.container("ground"))
    assert deployment.rounds() < settings["rounds"]
    docker("start", deployment.container("ground"))
    deployment.wait_for_the_end()
    assert results(deployment.mission) == results(fly(settings).folder)


def test_eurosat_on_iridium_gives_the_in_process_model_and_a_node_holds_only_its_images(deploy, fly, data):
    settings = {"task.data": data / "images/EuroSAT.zip", "constellation.orbits": data / "orbits/iridium-next.tle"}
    settings |= {"rounds": 20}
    deployment = deploy(settings, "eurosat", "--nodes", 4)
    deployment.run_to_the_end()
    assert results(deployment.mission) == results(fly(base=settings, scenario="eurosat").folder)

    held = []
    for service in ("ground", "node-0", "node-1", "node-2", "node-3"):
        sources = [mount["Source"] for mount in deployment.inspect(service)["Mounts"] if mount["Type"] == "bind"]
        assert service == "ground" or sources == [str(deployment.folder / service)]
        with zipfile.ZipFile(deployment.folder / service / "data.zip") as archive:
            held += [name for name in archive.namelist() if name.endswith(".jpg")]
    assert len(held) == len(set(held)) == 27000


def test_eleven_million_weights_get_through_uncompressed(deploy, fly, tmp_path):
    (tmp_path / "wide_net.py").write_text(ELEVEN_MILLION)
    settings = links() | {"modules": tmp_path, "task.name": "wide_net:task", "solver.steps": 1, "rounds": 2}
    settings |= {"constellation.orbits": SMALL["constellation.orbits"], "constellation.count": 2, "schedule.cohort": 2}
    settings |= {"radio.uplink-rate": 1e8, "radio.downlink-rate": 1e8}
    deployment = deploy(settings, "--nodes", 1)
    deployment.run_to_the_end()
    assert fedltsat.Run(deployment.mission).summary["bytes_up"] > 4 * 4 * 11e6
    assert results(deployment.mission) == results(fly(base=settings).folder)


@pytest.fixture
def host_address(engine, request):
    """An address of this host that containers on any network reach, and nothing outside does."""
    network = docker("network", "create", f"fedltsat-test-{id(request):x}")
    yield json.loads(docker("network", "inspect", network))[0]["IPAM"]["Config"][0]["Gateway"]
    docker("network", "rm", network)


def test_the_steps_for_a_node_on_another_host_work_as_written(host_address, deploy, project, fly, tmp_path):
    section = (ROOT / "docs/deployment.md").read_text().split("## A node on another host")[1].split("\n## ")[0]
    here_first, there, here_last = re.findall(r"```bash\n(.*?)```", section, re.DOTALL)
    settings = SMALL | {"schedule.policy": "all", "rounds": 3}
    deployment = deploy(settings, "--nodes", 3, "--publish", host_address)
    (tmp_path / "far").mkdir()
    deployment.shell(here_first)
    shutil.move(deployment.folder / "node-2.tar", tmp_path / "far")
    shutil.rmtree(deployment.folder / "node-2")
    far = project(tmp_path / "far", "node-2.yml")
    far.shell(there)
    deployment.shell(here_last)

    assert results(deployment.mission) == results(fly(settings).folder)
    assert deployment.container("node-2") == ""
    assert list(far.inspect("node-2")["NetworkSettings"]["Networks"]) == [f"{far.name}_default"]
    published = {name: deployment.inspect(name)["HostConfig"]["PortBindings"] for name in ("superlink", "proxy")}
    assert not published["superlink"]
    assert published["proxy"] == {"8000/tcp": [{"HostIp": host_address, "HostPort": "8000"}]}


def test_a_released_deployment_runs_and_then_carries_on_upgraded(project, fly, tmp_path):
    folder, settings = tmp_path / "deployment", SMALL | {"schedule.policy": "all", "rounds": 2}
    write = [sys.executable, "-m", "fedltsat", "compose", "--nodes=1", f"--out={folder}", *flags(settings)]
    subprocess.run(write, env=importing(release()), check=True)
    deployment = project(folder)
    deployment.adopt_release()
    deployment.start()
    deployment.wait_for_the_end()
    source = docker("exec", deployment.container("node-0"), "python", "-c", "import fedltsat; print(fedltsat.__file__)")
    assert source == "/release/fedltsat/__init__.py"
    deployment.compose("down", "--rmi=all")

    assert command("compose", "--upgrade", folder).returncode == 0
    scenario = folder / "ground/scenario.toml"
    scenario.write_text(scenario.read_text().replace("rounds = 2\n", "rounds = 6\n"))
    deployment.run_to_the_end()

    run, fresh = fedltsat.Run(deployment.mission), fly(settings | {"rounds": 6})
    assert run.summary["faults"] == fresh.summary["faults"]  # No satellite had to rejoin.
    np.testing.assert_allclose(run.model["weight"], fresh.model["weight"], rtol=1e-6)
