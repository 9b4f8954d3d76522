"""The cost of a round in containers."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import HERE, UnavailableError, fedltsat, release

WARM_UP_ROUNDS, TIMED_ROUNDS = 2, 8


def against_the_release() -> Iterator[str]:
    """the default scenario's round on four nodes in containers, beside version 0.1.0's, without start-up"""
    from tests.deploy.containers import succeeds

    if not succeeds("docker", "info"):
        raise UnavailableError("no Docker engine is running")
    before, now = _round_seconds(release()), _round_seconds(HERE.parent)
    yield f"{now:.2f} s against {before:.2f} s, {before / now:.1f} times faster"


def _round_seconds(source: Path) -> float:
    """From one round's row in `rounds.csv` to the next."""
    from tests.deploy.containers import Project

    with tempfile.TemporaryDirectory() as name:
        fedltsat("compose", "--out", Path(name, "deployment"), source=source)
        deployment, marks = Project(Path(name, "deployment")), []
        if source != HERE.parent:
            deployment.adopt_release()
        try:
            deployment.start()
            for goal in (WARM_UP_ROUNDS, WARM_UP_ROUNDS + TIMED_ROUNDS):
                deployment.wait_until(lambda goal=goal: deployment.rounds() >= goal)
                seen = deployment.rounds()
                while (rounds := deployment.rounds()) == seen:  # That wait is coarse, so time the next row.
                    time.sleep(0.02)
                marks.append((rounds, time.perf_counter()))
        finally:
            deployment.remove()
    (first, began), (last, ended) = marks
    return (ended - began) / (last - first)


BENCHMARKS = {"deployed": against_the_release}
