"""Whole commands, timed from outside: large fleets, long missions, large models, and start-up."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import data, fedltsat, flags


def measured(settings: dict[str, object]) -> tuple[float, float, float]:
    """A run's seconds, its peak MB, and its report's MB."""
    with tempfile.TemporaryDirectory() as folder:
        return *fedltsat("run", "--out", folder, *flags(settings)), Path(folder, "report.html").stat().st_size / 1e6


def starlink() -> Iterator[str]:
    """all of Starlink, with 100 satellites a round and 50 samples each, for 200 rounds"""
    settings = {"constellation.orbits": data("orbits/starlink.tle"), "schedule.cohort": 100, "task.samples": 50}
    yield "{:.0f} s and {:.0f} MB, with a report of {:.2f} MB".format(*measured(settings))


def asynchronous() -> Iterator[str]:
    """all of Starlink, asynchronous, with 50 samples each, for 20,000 updates"""
    settings = {"constellation.orbits": data("orbits/starlink.tle"), "schedule.cohort": 100, "task.samples": 50}
    yield "{:.0f} s and {:.0f} MB, with a report of {:.2f} MB".format(*measured(settings | {"schedule.mode": "async"}))


def tenfold() -> Iterator[str]:
    """ten times the satellites, the rounds or the model"""
    fleet = "walker-star:satellites={},planes={}".format
    base = {"constellation.orbits": fleet(1000, 40), "rounds": 1000, "task.samples": 50}
    seconds, megabytes, _ = measured(base)
    yield f"1,000 satellites, 1,000 rounds, 100 weights: {seconds:.1f} s and {megabytes:.0f} MB"
    larger = {
        "satellites": {"constellation.orbits": fleet(10_000, 400)},
        "rounds": {"rounds": 10_000},
        "weights": {"task.features": 1000},
    }
    for name, change in larger.items():
        longer, more, report = measured(base | change)
        ratios = f"{longer / seconds:.1f} times the time, {more / megabytes:.2f} times the memory"
        yield f"10 times the {name}: {ratios}, and a report of {report:.2f} MB"


def startup() -> Iterator[str]:
    """the median of nine tries at two quick answers"""
    for arguments, status in ((["--help"], 0), (["run", "--set", "strategy.rh=1"], 2)):
        seconds = statistics.median(fedltsat(*arguments, status=status)[0] for _ in range(9))
        yield f"fedltsat {' '.join(arguments)}: {seconds:.2f} s"


BENCHMARKS = {"starlink": starlink, "starlink-async": asynchronous, "scaling": tenfold, "startup": startup}
