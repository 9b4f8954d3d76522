"""Peers' environments, real data, and timing."""

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

HERE = Path(__file__).parent
RELEASE = "65870f3"  # The commit of version 0.1.0.


class UnavailableError(Exception):
    """Something that a benchmark needs is not on this machine."""


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def data(name: str) -> Path:
    if not os.environ.get("FEDLTSAT_TEST_DATA"):
        raise UnavailableError("FEDLTSAT_TEST_DATA does not name a folder of real data (see CONTRIBUTING.md)")
    return Path(os.environ["FEDLTSAT_TEST_DATA"], name).resolve()


def peer(requirement: str, version: str | None = None) -> Path:
    """The Python of an environment that holds only this peer."""
    home = HERE / ".peers" / requirement.split("=")[0]
    if not (home / "ready").exists():
        subprocess.run([_python(version) if version else sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "--quiet", requirement], check=True)
        (home / "ready").touch()
    return home / "bin/python"


def release() -> Path:
    """A folder that holds the source of the last release, from this clone's history."""
    home = HERE / ".peers" / f"fedltsat-{RELEASE}"
    if not home.exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE.parent, capture_output=True, check=False)
        if archive.returncode:
            raise UnavailableError(f"this clone does not have the release, commit {RELEASE}")
        home.parent.mkdir(exist_ok=True)
        scratch = Path(tempfile.mkdtemp(dir=home.parent))
        subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
        scratch.rename(home)
    return home


def importing(source: Path) -> dict[str, str]:
    """An environment in which Python takes `fedltsat` from this folder, and keeps its bytecode as usual."""
    return os.environ | {"PYTHONPATH": str(source), "PYTHONSAFEPATH": "1", "PYTHONDONTWRITEBYTECODE": ""}


def fedltsat(*arguments: object, status: int = 0, source: Path = HERE.parent) -> tuple[float, float]:
    """The wall seconds and the peak MB of a command. `source=release()` runs the release's."""
    began = time.perf_counter()
    _, megabytes = _finish(_start(arguments, source), status)
    return time.perf_counter() - began, megabytes


def with_the_release(*arguments: object, status: int = 0) -> list[tuple[float, float]]:
    """The processor seconds and the peak MB of our command, and then of the release's. `{}` is a new folder.

    The two take turns on one core, so that a busy machine slows both alike.
    """
    cores = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        os.sched_setaffinity(0, {max(cores)})
        try:
            both = [
                _start([folder if word == "{}" else word for word in arguments], source)
                for source, folder in ((HERE.parent, ours), (release(), theirs))
            ]
        finally:
            os.sched_setaffinity(0, cores)
        return [_finish(process, status) for process in both]


def _start(arguments: Iterable[object], source: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "fedltsat", *map(str, arguments)]
    return subprocess.Popen(command, env=importing(source), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _finish(process: subprocess.Popen[bytes], status: int) -> tuple[float, float]:
    _, ended, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(ended)
    if process.returncode != status:
        raise RuntimeError(f"{process.args} exited with {process.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def flags(settings: dict[str, object]) -> list[str]:
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def _python(version: str) -> str:
    installed = [*Path.home().glob(f".pyenv/versions/{version}*/bin/python"), shutil.which(f"python{version}")]
    if not any(installed):
        raise UnavailableError(f"Python {version} is not installed")
    return str(next(filter(None, installed)))
