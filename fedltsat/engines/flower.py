"""Starting Flower's own programs, so that they talk to no one but each other and end with us."""

import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import tomli_w

from fedltsat.errors import RunError
from fedltsat.machine import end_with_parent

CONNECTION = "fedltsat"
QUIET = {
    # Each of these otherwise calls home.
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    # Flower otherwise installs the app's dependencies anew for every run.
    "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    # Ray otherwise binds the machine's outer address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def private_environment(home: Path) -> dict[str, str]:
    """An environment whose home is this folder."""
    # Without this file Ray asks the cloud providers' metadata addresses which of them it runs on.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    return {
        "XDG_CACHE_HOME": os.path.expanduser("~/.cache"),  # Pretrained models stay where the user has them.
        "RAY_ADDRESS": "local",  # Or Ray would look for whichever cluster was last started here, alive or not.
        **os.environ,
        **QUIET,
        "HOME": str(home),
        "FLWR_HOME": str(home / ".flwr"),
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")]),
        "PYTHONUNBUFFERED": "1",
    }


def app_project(config: Mapping[str, Any]) -> str:
    """The `pyproject.toml` of a Flower app that only names the installed apps, with this run config."""
    components = {"serverapp": "fedltsat.server.app:app", "clientapp": "fedltsat.client.app:app"}
    project = {"name": "fedltsat-mission", "version": "1.0.0", "description": "A mission", "license": "Apache-2.0"}
    app = {"publisher": "fedltsat", "components": components, "config": dict(config)}
    return tomli_w.dumps({"project": project, "tool": {"flwr": {"app": app}}})


def submission(home: Path, connection: Mapping[str, Any], config: Mapping[str, Any]) -> list[str]:
    """The command that runs the installed apps with this run config, over this connection."""
    app = home / "app"
    app.mkdir(exist_ok=True)
    (app / "pyproject.toml").write_text(app_project(config), encoding="utf-8")
    (home / ".flwr").mkdir(exist_ok=True)
    (home / ".flwr/config.toml").write_text(
        tomli_w.dumps({"superlink": {"default": CONNECTION, CONNECTION: dict(connection)}})
    )
    return ["flwr", "run", str(app), CONNECTION, "--stream"]


@contextmanager
def started(
    command: Sequence[str], environment: Mapping[str, str], output: IO[Any] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """A program in a process group of its own, which is ended when the block ends."""
    process = subprocess.Popen(
        # A fresh interpreter ties the program to us. `preexec_fn` could deadlock, since we may have threads.
        [sys.executable, "-m", __name__, str(os.getpid()), *command],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        process_group=0,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(10)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_for_port(host: str, port: int, seconds: float = 120) -> None:
    give_up = time.monotonic() + seconds
    while time.monotonic() < give_up:
        with suppress(OSError), socket.create_connection((host, port), timeout=2):
            return
        time.sleep(0.1)
    raise RunError(f"Flower's SuperLink did not start listening on {host}:{port}.")


def _become(parent: int, command: Sequence[str]) -> None:
    """Turn this process into the command, which then ends with the parent."""
    end_with_parent()
    if os.getppid() == parent:  # Or it died before we asked.
        os.execvp(command[0], list(command))


if __name__ == "__main__":
    _become(int(sys.argv[1]), sys.argv[2:])
