import pytest

import fedltsat
from fedltsat.strategies.registry import BUILT_IN, needs_barrier
from tests.support import results

WAYS = [(name, mode) for name, kind in BUILT_IN.items() for mode in ("sync", "async")[: 2 - needs_barrier(kind)]]


@pytest.mark.parametrize(("name", "mode"), WAYS)
def test_every_algorithm_learns_through_loss_and_an_outage_and_resumes(fly, name, mode):
    own = {"strategy.name": name, "schedule.mode": mode, "radio.loss": 0.2, "faults.outages": "3@0.2..0.8"}
    whole = fly(own | {"rounds": 30})
    assert whole.summary["error"] < 0.8 * whole.rounds[0]["error"]
    assert results(fedltsat.resume(fly(own | {"rounds": 11}).folder, rounds=30).folder) == results(whole.folder)
