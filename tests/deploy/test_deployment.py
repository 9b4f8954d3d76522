"""The root compose file's commands as processes on loopback, with TLS and node keys. This needs no Docker engine."""

import re
import shlex
from contextlib import ExitStack

import yaml

from fedltsat.deploy.health import GROUND_PORT, KEYS_PORT
from fedltsat.engines.flower import private_environment, started, wait_for_port
from tests.deploy.containers import wait_until
from tests.support import ROOT, SMALL, flags, results


def as_a_process(name, service, folder):
    """Volumes become folders, and every host becomes loopback, so the nodes meet no proxy."""
    mounts = {
        "keys": folder / "keys" / name.removeprefix("keys"),
        "state": folder / name,
        "mission": folder / "mission",
    }
    mounts |= {"project": folder, "source": ROOT / "fedltsat"}
    for path in mounts.values():
        path.mkdir(parents=True, exist_ok=True)
    line = re.sub(r"(superlink|proxy)(?=:)|0\.0\.0\.0", "127.0.0.1", service["command"])
    return shlex.split(re.sub(rf'(?<=[ "])/({"|".join(mounts)})\b', lambda match: str(mounts[match[1]]), line))


def test_the_services_give_the_in_process_model_with_flowers_own_supernode_among_them(loopback_only, fly, tmp_path):
    settings = SMALL | {"schedule.policy": "all", "rounds": 2}
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    commands = {name: as_a_process(name, service, tmp_path) for name, service in services.items()}
    commands["ground"] += flags(settings)
    commands["node-3"][:3] = ["flower-supernode", "--port", "9099"]  # The others hold its default one.

    with ExitStack() as running, (tmp_path / "log").open("ab") as log:

        def start(name):
            environment = private_environment(tmp_path) | services[name]["environment"]
            return running.enter_context(started(commands[name], environment, log))

        start("keys")
        wait_for_port("127.0.0.1", KEYS_PORT, 600)
        start("superlink")
        ground = start("ground")
        wait_for_port("127.0.0.1", GROUND_PORT, 600)
        processes = [ground, *(start(f"node-{node}") for node in range(4))]
        wait_until(lambda: any(process.poll() is not None for process in processes))
        assert ground.poll() == 0, (tmp_path / "log").read_text()

    assert results(tmp_path / "mission") == results(fly(settings).folder)
    assert sorted(path.stem for path in tmp_path.glob("node-1/*/*.state")) == ["1", "5", "9"]
