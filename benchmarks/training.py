"""Whole runs, beside the release."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import HERE, data, fedltsat, flags, release


def _beside_the_release(arguments: list[str], repeats: int) -> Iterator[str]:
    ways = {
        "release": (release(), []),
        "one core": (HERE.parent, flags({"solver.workers": 1})),
        "every core": (HERE.parent, []),
    }
    times: dict[str, list[float]] = {way: [] for way in ways}
    models = set()
    for _ in range(repeats):
        for way, (source, more) in ways.items():
            with tempfile.TemporaryDirectory() as folder:
                times[way].append(fedltsat("run", *arguments, *more, "--out", folder, source=source)[0])
                if way != "release":
                    models.add(Path(folder, "model.safetensors").read_bytes())
    assert len(models) == 1, "the number of cores changed the model"
    before = statistics.median(times.pop("release"))
    yield f"version 0.1.0: {before:.1f} s"
    for way, seconds in times.items():
        yield f"{way}: {statistics.median(seconds):.1f} s, {before / statistics.median(seconds):.2f} times as fast"


def long_run() -> Iterator[str]:
    """the whole command for 3,000 rounds of the default scenario, beside the release"""
    return _beside_the_release(flags({"rounds": 3000}), repeats=3)


def cores() -> Iterator[str]:
    """the whole EuroSAT command, beside the release"""
    real = {"task.data": data("images/EuroSAT.zip"), "constellation.orbits": data("orbits/iridium-next.tle")}
    return _beside_the_release(["eurosat", *flags(real)], repeats=1)


BENCHMARKS = {"long-run": long_run, "cores": cores}
