"""What many tests share."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").rglob("*.md")])
FEDLTSAT = [sys.executable, "-m", "fedltsat"]

# Twelve satellites in two rings that can relay, with a task that trains in a blink.
SMALL = {
    "constellation.orbits": "walker-star:satellites=12,planes=2,altitude=1500",
    "schedule.cohort": 4,
    "task.samples": 30,
    "task.features": 6,
    "task.regularisation": 6,
    "rounds": 20,
}


def links(compressor="none", feedback="none"):
    """The same settings for both directions."""
    values = {"compressor": compressor, "feedback": feedback}
    return {f"{side}.{key}": value for side in ("uplink", "downlink") for key, value in values.items()}


def flags(settings):
    return [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]


def command(*arguments, **options):
    return subprocess.run([*FEDLTSAT, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def results(folder):
    """The files that two runs of one scenario must agree on, byte for byte."""
    names = ("model.safetensors", "rounds.csv", "transfers.csv", "faults.csv", "satellites.csv", "updates.csv")
    return {name: (Path(folder) / name).read_bytes() for name in names}


def unavailable(reason):
    """Skip, except in CI, which must have everything."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or unavailable(f"{names[0]} is not installed")
