"""Install what fedltsat needs, with the right build of PyTorch. The Makefile and the Dockerfile run this file.

Usage: python install.py [EXTRA]...    in the folder that holds pyproject.toml and constraints.txt.

It runs before anything is installed, so it may import only the standard library.
"""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

CPU_INDEX = "https://download.pytorch.org/whl/cpu"
PIP = (sys.executable, "-m", "pip")


def main(extras: Iterable[str]) -> None:
    document = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
    project = document["project"]
    wanted = [*document["build-system"]["requires"], *project["dependencies"], *of_extras(project, extras)]
    pins = Path("constraints.txt").read_text(encoding="utf-8")
    if importlib.util.find_spec("torch"):
        pins = re.sub(r"(?m)^torch==.*$", "", pins)  # Whoever put it there knows which build this machine needs.
    elif wants_cpu_build() and _install("--no-deps", "--retries=1", f"--index-url={CPU_INDEX}", "torch", pins=pins):
        print("warning: PyTorch's CPU build could not be had, so pip takes its usual one, of about 3 GB.", flush=True)
    sys.exit(_install(*wanted, pins=pins))


def of_extras(project: Mapping[str, Any], extras: Iterable[str]) -> list[str]:
    known = project["optional-dependencies"]
    requirements: list[str] = []
    for extra in extras:
        if extra not in known:
            sys.exit(f"error: fedltsat has no extra called {extra!r}. There are: {', '.join(known)}.")
        for requirement in known[extra]:
            own = re.fullmatch(r"fedltsat\[(.*)]", requirement)
            requirements += of_extras(project, map(str.strip, own[1].split(","))) if own else [requirement]
    return requirements


def wants_cpu_build() -> bool:
    """Only on Linux is pip's usual build the one for CUDA. A pip that is set to a mirror is sent nowhere else."""
    if sys.platform != "linux" or shutil.which("nvidia-smi"):
        return False
    settings = subprocess.run([*PIP, "config", "list"], capture_output=True, text=True, check=False).stdout
    return not re.search(r"(?m)^[^=]*(index-url|no-index|find-links)='[^']", settings)


def _install(*arguments: str, pins: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        constraints = Path(folder, "constraints.txt")
        constraints.write_text(pins, encoding="utf-8")
        command = [*PIP, "install", "--quiet", f"--constraint={constraints}", *arguments]
        return subprocess.run(command, check=False).returncode


if __name__ == "__main__":
    main(sys.argv[1:])
