"""A model of ResNet-18's size on 24 satellites: memory, checkpoints and resume."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import HERE, fedltsat, flags, release

SETTINGS = {
    "modules": HERE / "peers",
    "task.name": "resnet18:make_task",
    "constellation.orbits": "walker-star:satellites=24,planes=3,altitude=1200",
    "solver.steps": 1,
}
GB = 2**20 / 1e9  # In a megabyte of the harness.
ROUNDS = 3  # Enough cohorts of 10 for the whole fleet.


def checkpoint_files(run: Path) -> dict[tuple[Path, int], int]:
    files = [path for path in (run / "checkpoint").rglob("*") if path.is_file()]
    return {(path, path.stat().st_mtime_ns): path.stat().st_size for path in files}


def results(run: Path) -> list[bytes]:
    return [(run / name).read_bytes() for name in ("model.safetensors", "rounds.csv", "transfers.csv")]


def fly(run: Path, rounds: int, source: Path = HERE.parent) -> str:
    seconds, megabytes = fedltsat("run", "--out", run, *flags(SETTINGS | {"rounds": rounds}), source=source)
    stored = sum(checkpoint_files(run).values())
    return f"{seconds:.0f} s, {megabytes * GB:.2f} GB of memory, and a checkpoint of {stored / 1e9:.2f} GB"


def large_model() -> Iterator[str]:
    """ResNet-18, 11.2 million weights, on 24 satellites with the default links"""
    with tempfile.TemporaryDirectory() as folder:
        yield f"{ROUNDS} rounds: {fly(Path(folder), ROUNDS)}"
        whole = results(Path(folder))
    with tempfile.TemporaryDirectory() as folder:
        fly(Path(folder), ROUNDS - 1)
        before = checkpoint_files(Path(folder))
        _, megabytes = fedltsat("resume", folder, "--set", f"rounds={ROUNDS}")
        written = sum(size for file, size in checkpoint_files(Path(folder)).items() if file not in before)
        same = "the same bytes" if results(Path(folder)) == whole else "OTHER BYTES"
        yield f"the last one resumed: {same}, {megabytes * GB:.2f} GB of memory, {written / 1e9:.2f} GB written"
    with tempfile.TemporaryDirectory() as folder:
        yield f"version 0.1.0: {fly(Path(folder), ROUNDS, release())}"


BENCHMARKS = {"large-model": large_model}
