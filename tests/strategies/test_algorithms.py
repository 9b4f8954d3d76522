from dataclasses import dataclass

import numpy as np
import pytest
import torch
from torch.utils.data import TensorDataset

import fedltsat
from tests import listing
from tests.support import ROOT, SMALL, links, results

NAMES = ["fedlt", "fedavg", "fedprox", "led", "5gcs"]
FLOWER = "flwr.serverapp.strategy:"


def errors(run):
    return [row["error"] for row in run.rounds]


@pytest.fixture
def problem(tmp_path):
    return listing.make_data(tmp_path / "data.npz")


@pytest.mark.parametrize("policy", ["all", "fastest"])
@pytest.mark.parametrize("feedback", ["none", "cache"])
def test_fedlt_follows_the_papers_listing(fly, problem, tmp_path, policy, feedback):
    own = {"task.data": tmp_path / "data.npz", "strategy.rho": 3, "solver.step-size": 0.2, "schedule.policy": policy}
    run = fly(own | links("uniform:levels=1000,min=-10,max=10", feedback) | {"rounds": 60})
    expected = listing.fedlt(
        problem, listing.cohorts_of(run), 0.2, 3, listing.quantiser(1000, -10, 10), feedback == "cache"
    )
    np.testing.assert_allclose(errors(run), list(expected), rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "loop", "parameters"),
    [
        ("fedlt", listing.fedlt, {"rho": 2.0}),
        ("fedavg", listing.fedprox, {}),
        ("fedprox", listing.fedprox, {"mu": 0.7}),
        ("led", listing.led, {"beta": 0.08}),
        ("5gcs", listing.five_gcs, {"eta": 0.3, "tau": 0.2}),
        ("scaffold", listing.scaffold, {}),
        ("feddyn", listing.feddyn, {"alpha": 0.8}),
        ("fednova", listing.fedprox, {}),  # Which it is, when all take as many steps.
    ],
)
def test_each_algorithm_follows_its_rule(fly, problem, tmp_path, name, loop, parameters):
    own = {
        "task.data": tmp_path / "data.npz",
        "strategy.name": name,
        "solver.step-size": 0.1,
        "schedule.policy": "random",
    }
    run = fly(own | links() | {f"strategy.{key}": value for key, value in parameters.items()})
    np.testing.assert_allclose(errors(run), list(loop(problem, listing.cohorts_of(run), 0.1, **parameters)), rtol=1e-9)


@pytest.mark.parametrize(("name", "bound"), [("fedavg", 2), ("fedprox", 2), ("led", 1e-6), ("5gcs", 1e-6)])
def test_changing_only_the_name_gives_a_fair_run(fly, name, bound):
    assert fly(base={"strategy.name": name, "rounds": 300}).summary["error"] < bound


@pytest.mark.parametrize("name", ["fedavg", "scaffold", "feddyn"])
def test_only_a_drift_correction_is_exact_on_heterogeneous_data(fly, name):
    error = fly({"strategy.name": name, "task.heterogeneity": 1, "rounds": 100}).summary["error"]
    assert error > 1e-3 if name == "fedavg" else error < 1e-10


@pytest.mark.parametrize("name", ["fedlt", "led", "5gcs", "scaffold", "feddyn"])
@pytest.mark.parametrize(
    ("solver", "left"),
    [
        ({"name": "sgd", "momentum": 0.9}, 1e-2),
        ({"name": "sgd", "momentum": 0.5, "batch-size": 10}, 0.5),
        ({"steps": 1, "momentum": 0.9}, 1e-3),
    ],
)
def test_the_defaults_suit_each_solver(fly, name, solver, left):
    run = fly({"strategy.name": name, "rounds": 40} | {f"solver.{key}": value for key, value in solver.items()})
    assert run.summary["error"] < left * run.rounds[0]["error"]


def constants():
    """Satellite k holds k + 1 copies of the number k, and the model is one number that should be near them."""
    model = torch.nn.Linear(1, 1, bias=False, dtype=torch.float64)
    torch.nn.init.zeros_(model.weight)
    ones = [torch.ones(k + 1, 1).double() for k in range(12)]
    return fedltsat.Task(model, lambda k: TensorDataset(ones[k], k * ones[k]), torch.nn.functional.mse_loss)


def test_fednova_divides_each_change_by_the_steps_that_made_it(fly):
    base = {key: value for key, value in SMALL.items() if not key.startswith("task.")} | links()
    solver = {"solver.name": "sgd", "solver.epochs": 2, "solver.batch-size": 3, "solver.step-size": 0.05}
    run, w = fly(solver | {"strategy.name": "fednova", "task.name": constants, "rounds": 5}, base), 0.0
    for k in map(np.array, listing.cohorts_of(run)):
        shares, steps = (k + 1) / (k + 1).sum(), 2 * np.ceil((k + 1) / 3)
        w += (shares @ steps) * shares @ ((k - w) * (1 - 0.9**steps) / steps)
    assert float(run.model["weight"]) == pytest.approx(w, rel=1e-12)


@pytest.mark.parametrize("name", [*NAMES, FLOWER + "FedAvg"])
@pytest.mark.parametrize("feedback", ["none", "cache", "delta"])
@pytest.mark.parametrize(
    "compressor", ["uniform:levels=4000,min=-2,max=2", "rand:fraction=0.95", "top:fraction=0.9+adaptive:bits=8"]
)
def test_any_algorithm_learns_over_any_link_that_loses_messages(fly, name, feedback, compressor):
    run = fly(
        {"strategy.name": name, "radio.loss": 0.1, "rounds": 60, "task.features": 20} | links(compressor, feedback)
    )
    assert run.summary["error"] < 0.75 * run.rounds[0]["error"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"name": "fedavg"}, {"name": FLOWER + "FedAvg"}),
        ({"name": "fedprox", "mu": 0.5}, {"name": FLOWER + "FedProx", "proximal-mu": 0.5}),
        tuple(
            {"name": name, "server-momentum": 0.6, "server-learning-rate": 0.7}
            for name in ("fedavg", FLOWER + "FedAvgM")
        ),
    ],
)
def test_our_baselines_match_flowers_on_the_same_cohorts(fly, ours, theirs):
    first, second = (
        fly(links() | {"solver.step-size": 0.02} | {f"strategy.{key}": value for key, value in strategy.items()})
        for strategy in (ours, theirs)
    )
    np.testing.assert_allclose(errors(first), errors(second), rtol=1e-9)


@pytest.mark.parametrize("strategy", [{"name": FLOWER + "FedMedian"}, {"name": FLOWER + "FedAdam", "eta": 0.02}])
def test_flowers_own_strategies_learn_over_our_links(fly, strategy):
    run = fly({f"strategy.{key}": value for key, value in strategy.items()} | {"rounds": 100})
    assert run.summary["error"] < 0.2 * run.rounds[0]["error"]


def test_a_flower_strategy_takes_its_arguments_and_may_sample_within_the_cohort(fly):
    run = fly({"strategy.name": FLOWER + "FedAvg", "strategy.fraction-train": 0.5})
    assert {row["answered"] for row in run.rounds} == {2}


def test_a_flower_strategy_does_not_wait_for_a_second_node_in_a_cohort_of_one(fly):
    assert fly({"strategy.name": FLOWER + "FedAvg", "schedule.cohort": 1, "rounds": 2}).summary["rounds"] == 2


@dataclass
class ThroughMessages(fedltsat.FedLT):
    def aggregate_train(self, server_round, replies):
        return super().aggregate_train(server_round, replies)


@dataclass
class TwoThroughMessages(fedltsat.Scaffold):
    def aggregate_train(self, server_round, replies):
        return super().aggregate_train(server_round, replies)


def test_fedlt_through_flowers_messages_equals_the_direct_path(fly):
    assert results(fly({"strategy.name": f"{__name__}:ThroughMessages"}).folder) == results(fly().folder)


def test_named_vectors_pass_through_flowers_messages(fly):
    runs = [fly(links() | {"strategy.name": name}) for name in (f"{__name__}:TwoThroughMessages", "scaffold")]
    assert results(runs[0].folder) == results(runs[1].folder)


def test_a_users_own_algorithm_reaches_the_optimum(fly):
    own = {"strategy.name": "fedadmm:FedADMM", "modules": ROOT / "examples", "solver.step-size": 0.5, "rounds": 150}
    assert fly(own).summary["error"] < 1e-10


def test_relaxation_and_a_warm_start_keep_the_fixed_point(fly):
    assert fly({"strategy.relaxation": 1.3, "strategy.warm-start": True, "rounds": 200}).summary["error"] < 1e-15


@pytest.mark.parametrize(("aggregate", "near"), [("mean", False), ("median", True), ("trimmed-mean", True)])
def test_only_a_robust_aggregate_survives_a_tenth_of_the_fleet_sending_garbage(fly, aggregate, near):
    honest = fly(base={"rounds": 60}).model["weight"]
    attacked = fly(base={"rounds": 60, "faults.garbage": 0.1, "strategy.aggregate": aggregate}).model["weight"]
    distance = float((attacked - honest).norm() / honest.norm())
    assert distance < 0.15 if near else distance > 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strategy.name": "nowhere:Thing"}, "cannot import nowhere"),
        ({"strategy.name": FLOWER + "FedAdan"}, "Did you mean FedAdam"),
        ({"strategy.name": "json:JSONDecoder"}, "is not a subclass"),
        ({"strategy.name": FLOWER + "Strategy"}, "does not define"),
        ({"strategy.name": FLOWER + "FedAdam", "strategy.etta": 1}, "strategy.etta: .* Did you mean strategy.eta"),
        ({"strategy.name": FLOWER + "FedAdam", "strategy.eta": "fast"}, "strategy.eta: 'fast'"),
    ],
)
def test_a_bad_strategy_is_refused_before_anything_is_written(settings, message, tmp_path):
    with pytest.raises(fedltsat.InputError, match=message):
        fedltsat.run(settings=SMALL | settings, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
