"""Whole commands beside the release's, on one core: large fleets, long missions, large models, and start-up."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import data, fedltsat, flags, with_the_release


def _compared(figures: object) -> str:
    (seconds, megabytes), (before_seconds, before_megabytes) = figures
    ratios = (
        f"{seconds / before_seconds:.2f} times the release's time and {megabytes / before_megabytes:.2f} its memory"
    )
    return f"{seconds:.3g} s and {megabytes:.0f} MB, which is {ratios}"


def _run(settings: dict[str, object]) -> str:
    return _compared(with_the_release("run", "--out", "{}", *flags(settings)))


def _all_of_starlink() -> dict[str, object]:
    return {"constellation.orbits": data("orbits/starlink.tle"), "schedule.cohort": 100, "task.samples": 50}


def starlink() -> Iterator[str]:
    """all of Starlink, with 100 satellites a round and 50 samples each, for 200 rounds"""
    yield _run(_all_of_starlink())


def asynchronous() -> Iterator[str]:
    """the same, asynchronous, for 20,000 updates, which the release cannot run"""
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = fedltsat("run", "--out", folder, *flags(_all_of_starlink() | {"schedule.mode": "async"}))
        report = Path(folder, "report.html").stat().st_size / 1e6
    yield f"{seconds:.0f} s and {megabytes:.0f} MB, with a report of {report:.2f} MB"


def tenfold() -> Iterator[str]:
    """ten times the satellites, the rounds or the model"""
    fleet = "walker-star:satellites={},planes={}".format
    base = {"constellation.orbits": fleet(1000, 40), "rounds": 1000, "task.samples": 50}
    yield f"1,000 satellites, 1,000 rounds, 100 weights: {_run(base)}"
    larger = {
        "satellites": {"constellation.orbits": fleet(10_000, 400)},
        "rounds": {"rounds": 10_000},
        "weights": {"task.features": 1000},
    }
    for name, change in larger.items():
        yield f"10 times the {name}: {_run(base | change)}"


def startup() -> Iterator[str]:
    """the median of nine tries at two quick answers"""
    for arguments, status in ((["--help"], 0), (["run", "--set", "strategy.rh=1"], 2)):
        figures = np.median([with_the_release(*arguments, status=status) for _ in range(9)], axis=0)
        yield f"fedltsat {' '.join(arguments)}: {_compared(figures)}"


BENCHMARKS = {"starlink": starlink, "starlink-async": asynchronous, "scaling": tenfold, "startup": startup}
