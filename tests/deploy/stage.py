"""Runs a compose file's services as processes on loopback, with its own commands and environment.

Only what a container would provide is replaced: volumes become folders, and the SuperLink's name an address.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import time
from pathlib import Path

import yaml

from fedltsat.engines.flower import free_port, private_environment, wait_for_port
from fedltsat.records.folder import round_rows


class Stage:
    def __init__(self, compose_file, folder):
        self.services = yaml.safe_load(compose_file.read_text())["services"]
        self.context, self.folder = compose_file.parent, folder
        self.nodes = [name for name in self.services if name.startswith("node-")]
        self.processes = {}
        self.mission = self.volume("./mission")

    def volume(self, name):
        if name.startswith("./") and (self.context / name).exists() and name != "./mission":
            return self.context / name
        path = self.folder / "volumes" / (f"keys/{name.removesuffix('-keys')}" if name.endswith("-keys") else name)
        path.mkdir(parents=True, exist_ok=True)
        return path

    def start(self, name, extra=(), like=None):
        """`like` borrows another service's command, with this one's volumes."""
        service = self.services[like or name]
        mounts = {"/keys": self.folder / "volumes/keys"}
        for mount in service["volumes"]:
            source, target = mount.split(":")[:2]
            mounts[target] = self.volume(source.replace(like, name) if like else source)
        line = service["command"].replace("superlink:", "127.0.0.1:").replace("0.0.0.0", "127.0.0.1")
        line = line.replace("--port 9094", f"--port {free_port()}")
        line = re.sub(r'(?<=[ "])/(keys|state|data|mission)\b', lambda match: str(mounts[match[0]]), line)
        home = self.folder / "homes" / name
        home.mkdir(parents=True, exist_ok=True)
        environment = private_environment(home) | service.get("environment", {})
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                [*shlex.split(line), *extra], env=environment, cwd=home, stdout=log, stderr=log, start_new_session=True
            )
        return self.processes[name]

    def up(self, ground_flags=()):
        assert self.start("keys").wait(120) == 0, self.log("keys")
        self.start("superlink")
        self.wait_until_healthy("superlink")
        self.start("ground", ground_flags)
        self.wait_until_healthy("ground")
        for node in self.nodes:
            self.start(node)

    def wait_until_healthy(self, name):
        wait_for_port("127.0.0.1", int(re.search(r", (\d+)\)", self.services[name]["healthcheck"]["test"][-1])[1]))

    def wait_for_round(self, number, seconds=600):
        """Meanwhile restart the nodes that exit, as their restart policy would."""
        give_up = time.monotonic() + seconds
        while sum(1 for _ in round_rows(self.mission)) < number:
            assert time.monotonic() < give_up, self.log("ground")
            assert self.processes["ground"].poll() in (None, 0), self.log("ground")
            for node in self.nodes:
                if node in self.processes and self.processes[node].poll() is not None:
                    self.kill(node)
                    self.start(node)
            time.sleep(0.3)

    def kill(self, name):
        """SIGKILL to every process of the service's session, as when its container dies."""
        process = self.processes.pop(name)
        for entry in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(ProcessLookupError):
                if os.getsid(int(entry.name)) == process.pid:
                    os.kill(int(entry.name), signal.SIGKILL)
        process.wait()

    def down(self):
        for name in list(self.processes):
            self.kill(name)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()[-4000:]
