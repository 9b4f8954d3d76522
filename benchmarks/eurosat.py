"""Where a network's run spends its time."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import data, flags
from fedltsat.records.wording import summary_lines


def overhead() -> Iterator[str]:
    """the share of the whole EuroSAT command, on one core, that is not forward and backward passes"""
    real = {"task.data": data("images/EuroSAT.zip"), "constellation.orbits": data("orbits/iridium-next.tle")}
    real["solver.workers"] = 1  # The stopwatch sees only this process.
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, "-m", __name__, "run", "eurosat", "--out", folder, *flags(real)], text=True
        )
        whole, summary = time.perf_counter() - began, json.loads(Path(folder, "summary.json").read_text())
    passes, megabytes = map(float, output.splitlines()[-1].split())
    yield from (f"{label}: {line}" for label, line in summary_lines(summary))
    yield f"{whole:.0f} s and {megabytes:.0f} MB"
    yield f"everything but the passes: {1 - passes / whole:.1%}"


def _run_with_a_stopwatch() -> None:
    import resource

    import torch

    from fedltsat.cli import main

    spent = 0.0

    def timed(function):
        def wrapper(*arguments, **options):
            nonlocal spent
            began = time.perf_counter()
            result = function(*arguments, **options)
            spent += time.perf_counter() - began
            return result

        return wrapper

    torch.nn.Sequential.forward = timed(torch.nn.Sequential.forward)  # The CNN is one flat Sequential.
    torch.nn.functional.cross_entropy = timed(torch.nn.functional.cross_entropy)
    torch.autograd.grad = timed(torch.autograd.grad)
    try:
        main()
    finally:
        print(spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


if __name__ == "__main__":
    _run_with_a_stopwatch()


BENCHMARKS = {"eurosat": overhead}
