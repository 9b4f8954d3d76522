import numpy as np
import pytest

import fedltsat
from tests import listing
from tests.orbits import unix_ms
from tests.support import SMALL, links, results, rows

ASYNC = {"schedule.mode": "async"}


def updates(run):
    table = rows(run.folder / "updates.csv")
    return [row | {key: unix_ms([row[key]])[0] for key in ("sent", "received", "trained", "arrived")} for row in table]


def test_fedlt_is_the_papers_rule_on_the_mean_of_the_moment_that_each_model_was_taken(fly, tmp_path):
    problem = listing.make_data(tmp_path / "data.npz")
    own = {"task.data": tmp_path / "data.npz", "strategy.rho": 3, "solver.step-size": 0.2, "schedule.relay-hops": 1}
    run = fly(ASYNC | own | links())
    x, z = np.zeros((2, 12, 6))
    history = [(0, z.mean(axis=0))]
    for update in updates(run):
        at, seen = int(update["satellite"]) - 1, [y for time, y in history if time <= update["sent"]]
        assert int(update["staleness"]) == len(history) - len(seen)
        for _ in range(10):
            x[at] -= 0.2 * (problem.gradient(at, x[at]) + (x[at] - 2 * seen[-1] + z[at]) / 3)
        z[at] += 2 * (x[at] - seen[-1])
        history.append((update["arrived"], z.mean(axis=0)))
    np.testing.assert_allclose(run.model["weight"][0], history[-1][1], rtol=1e-8)
    assert (run.summary["updates"], run.summary["rounds"]) == (80, 20)


def test_it_converges_exactly_through_thirty_percent_loss_and_outages(fly):
    run = fly(ASYNC | {"radio.loss": 0.3, "faults.outages": "5@0.3..6, 9@2..2.5", "rounds": 300})
    assert run.summary["error"] < 1e-20
    assert {"lost", "satellite down"} <= run.summary["faults"].keys()


def test_no_more_than_the_concurrency_are_at_work(fly):
    def most_at_work(changes):
        steps = sorted(edge for u in updates(fly(ASYNC | changes)) for edge in ((u["sent"], 1), (u["arrived"], -1)))
        return np.cumsum([step for _, step in steps]).max()

    assert (most_at_work({"schedule.concurrency": 3}), most_at_work({})) == (3, 12)


def test_a_satellite_waits_for_fresh_updates_and_that_never_stalls_a_run(fly):
    done, last = updates(fly(ASYNC | {"schedule.fresh-updates": 9, "schedule.relay-hops": 0})), {}
    for update in done:
        if since := last.get(update["satellite"]):
            assert sum(since < other["arrived"] <= update["sent"] for other in done) >= 9
        last[update["satellite"]] = update["sent"]
    assert fly(ASYNC | {"schedule.fresh-updates": 1000, "radio.loss": 0.2}).summary["updates"] == 80


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_hours_end_a_run_which_then_goes_on_as_if_it_had_not_stopped(fly, mode):
    base = {key: value for key, value in SMALL.items() if key != "rounds"} | {"schedule.mode": mode, "radio.loss": 0.1}
    short, whole = fly({"hours": 1.01}, base), fly({"hours": 3}, base)
    assert 0.75 * 3600 < short.summary["mission_seconds"] <= 1.01 * 3600
    assert results(fedltsat.resume(short.folder, hours=3).folder) == results(whole.folder)
    with pytest.raises(fedltsat.InputError, match="already past"):
        fedltsat.resume(short.folder, hours=1)


def test_hours_in_which_no_round_ends_are_said_to_be_so(tmp_path):
    run = fedltsat.run(None, SMALL | {"hours": 0.01}, out=tmp_path)
    assert "No round ended" in run.summary["warnings"][-1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"schedule.deadline-seconds": 900}, "deadline-seconds"),
        ({"uplink.sum-in-orbit": True}, "sum-in-orbit"),
        ({"schedule.policy": "all", "schedule.concurrency": 3}, "concurrency"),
    ],
)
def test_what_needs_a_barrier_is_refused(fly, changes, cause):
    with pytest.raises(fedltsat.InputError, match=cause):
        fly(ASYNC | changes)
