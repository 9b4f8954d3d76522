"""Compose projects on a real Docker engine. Each has a name of its own, and removes only what bears that name."""

import compileall
import json
import os
import secrets
import shlex
import shutil
import subprocess
import time
from functools import cache

import yaml

from fedltsat.deploy.compose import UP
from fedltsat.records.folder import round_rows
from tests.support import ROOT

PATIENCE_SECONDS = 1500  # For a busy machine. Nothing waits this long unless it is broken.


def succeeds(*command):
    return bool(shutil.which(command[0])) and not subprocess.run(command, capture_output=True, check=False).returncode


def docker(*arguments):
    return subprocess.check_output(["docker", *map(str, arguments)], text=True, timeout=PATIENCE_SECONDS).strip()


@cache
def compose_program():
    if named := os.environ.get("FEDLTSAT_TEST_COMPOSE"):
        return shlex.split(named)
    return ["docker", "compose"] if succeeds("docker", "compose", "version") else ["docker-compose"]


@cache
def base_image():
    built = succeeds("docker", "image", "inspect", "fedltsat-base")
    return os.environ.get("BASE_IMAGE") or ("fedltsat-base" if built else "python:3.11-slim")


def wait_until(condition, explain=str):
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < give_up, explain()
        time.sleep(0.5)


class Project:
    def __init__(self, folder, file="docker-compose.yml"):
        self.folder, self.mission, self.name = folder, folder / "mission", f"fedltsat-test-{secrets.token_hex(4)}"
        self.environment = os.environ | {
            "BASE_IMAGE": base_image(),
            "COMPOSE_FILE": str(folder / file),
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE_SECONDS),
        }
        self.environment.pop("PYTHONPATH", None)

    def shell(self, script, check=True):
        """Run commands as the docs spell them, with whichever Compose this machine has."""
        script = script.replace("docker compose", shlex.join(compose_program()))
        done = subprocess.run(
            ["bash", "-ec", script],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=PATIENCE_SECONDS,
            check=False,
        )
        assert not (check and done.returncode), done.stdout[-6000:]
        return done

    def compose(self, *arguments):
        return self.shell(f"docker compose {shlex.join(arguments)}").stdout

    def run_to_the_end(self, check=True):
        return self.shell(UP, check)

    def start(self):
        self.compose("up", "--build", "--detach")

    def container(self, service):
        labels = [f"project={self.name}", f"service={service}", "oneoff=False"]
        return docker("ps", "--all", "--quiet", *(f"--filter=label=com.docker.compose.{label}" for label in labels))

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def logs(self):
        return self.compose("logs", "--no-color", "--tail=30")

    def rounds(self):
        return sum(1 for _ in round_rows(self.mission))

    def wait_for_rounds(self, more):
        goal = self.rounds() + more
        self.wait_until(lambda: self.rounds() >= goal)

    def wait_until(self, condition):
        """Fail at once if the ground has ended."""
        ground = self.container("ground")

        def reached():
            ended = docker("inspect", "--format={{.State.Status}}", ground) == "exited"
            met = condition()
            assert met or not ended, self.logs()
            return met

        wait_until(reached, self.logs)

    def wait_until_listening(self, service):
        probe = self.inspect(service)["Config"]["Healthcheck"]["Test"][1:]
        wait_until(lambda: succeeds("docker", "exec", self.container(service), *probe), self.logs)

    def wait_for_the_end(self):
        assert docker("wait", self.container("ground")) == "0", self.logs()

    def adopt_release(self):
        """Run a format 1 deployment's own code and services, on today's image, which saves building a second one.

        Format 1 has one image name and one port for every deployment, so these are set apart too.
        """
        compileall.compile_dir(self.folder / "image/fedltsat", quiet=1)
        path = self.folder / "docker-compose.yml"
        document = yaml.safe_load(path.read_text())
        for service in document["services"].values():
            service["image"] = self.name
            service["volumes"].append("./image:/release:ro")
            service["environment"] = service.get("environment", {}) | {"PYTHONPATH": "/release"}
        today = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["keys"]["build"]
        document["services"]["keys"]["build"] = today | {"context": str(ROOT)}
        document["services"]["superlink"]["ports"] = ["127.0.0.1::8000"]
        path.write_text(yaml.safe_dump(document))

    def remove(self):
        self.compose("down", "--volumes", "--remove-orphans", "--rmi=all", "--timeout=1")
