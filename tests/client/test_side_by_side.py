import os
from dataclasses import dataclass
from pathlib import Path

import pytest

import fedltsat
from tests.support import SMALL, results

NETWORK = {key: value for key, value in SMALL.items() if not key.startswith("task.")} | {"rounds": 4}
PARENT = os.getpid()


def children():
    return Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()


@pytest.mark.parametrize(
    "settings",
    [
        SMALL | {"strategy.name": "scaffold", "radio.loss": 0.2, "rounds": 8},
        NETWORK | {"task.name": "tests.tasks.nets:awkward", "solver.name": "sgd", "schedule.mode": "async"},
        NETWORK
        | {
            "task.name": "tests.tasks.nets:awkward",
            "solver.name": "adam",
            "solver.epochs": 2,
            "strategy.name": "fednova",
        },
    ],
)
def test_any_number_of_workers_gives_the_same_bytes(fly, settings):
    before = children()
    alone, three = (fly({"solver.workers": count}, base=settings) for count in (1, 3))
    assert results(alone.folder) == results(three.folder)
    assert alone.summary == three.summary
    assert children() == before


@dataclass
class Fragile(fedltsat.FedLT):
    def satellite_step(self, state, y, solve):
        if os.getpid() != PARENT:
            os._exit(1)
        return super().satellite_step(state, y, solve)


def test_the_work_of_a_worker_that_dies_is_done_again(fly):
    run = fly({"strategy.name": f"{__name__}:Fragile", "solver.workers": 2, "rounds": 3})
    assert results(run.folder) == results(fly({"rounds": 3}).folder)
    assert "goes on with one core" in run.summary["warnings"][0]


def test_workers_are_refused_beside_threads(fly):
    with pytest.raises(fedltsat.InputError, match=r"solver\.workers"):
        fly({"solver.workers": 2, "solver.threads": 2})
