"""An update that is a model carries what its code dropped into the next one."""

import numpy as np
import pytest

from tests import listing


def top(vector, count):
    return np.where(np.abs(vector) >= np.sort(np.abs(vector))[-count], vector, 0)


def fedavg_with_residuals(problem, cohorts, gamma, kept):
    y, residuals = np.zeros(problem.n), np.zeros((problem.N, problem.n))
    for cohort in cohorts:
        sent = []
        for i in cohort:
            w = y
            for _ in range(10):
                w = w - gamma * problem.gradient(i, w)
            sent.append(top(w - y + residuals[i], kept))
            residuals[i] += w - y - sent[-1]
        y = y + np.mean(sent, axis=0)
    return y


@pytest.mark.parametrize("name", ["fedavg", "flwr.serverapp.strategy:FedAvg"])
def test_fedavg_follows_a_plain_loop_that_carries_the_residual(fly, tmp_path, name):
    problem = listing.make_data(tmp_path / "data.npz")
    settings = {"task.data": tmp_path / "data.npz", "strategy.name": name, "solver.step-size": 0.05}
    run = fly(settings | {"uplink.compressor": "top:fraction=0.34", "downlink.compressor": "none"})
    expected = fedavg_with_residuals(problem, listing.cohorts_of(run), 0.05, 2)
    np.testing.assert_allclose(np.ravel(run.model["weight"]), expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["fedavg", "fedprox"])
def test_a_tenth_of_the_entries_ends_near_the_uncompressed_model_on_heterogeneous_data(fly, name):
    task = {"task.features": 20, "task.heterogeneity": 2, "schedule.policy": "all", "rounds": 150}
    exact, sparse = (
        np.ravel(fly(task | {"strategy.name": name, "uplink.compressor": compressor}).model["weight"])
        for compressor in ("none", "top:fraction=0.1")
    )
    assert np.linalg.norm(sparse - exact) < 0.05 * np.linalg.norm(exact)
