import math

import pytest
import torch

import fedltsat
from fedltsat.rng import seed_generators
from tests.support import ROOT, SMALL, command, flags, results
from tests.tasks import nets

FLEET = {key: value for key, value in SMALL.items() if not key.startswith("task.")}
AWKWARD = FLEET | {
    "task.name": "tests.tasks.nets:awkward",
    "solver.name": "sgd",
    "solver.steps": 4,
    "evaluation.every": 10,
}


@pytest.mark.parametrize("name", ["fedlt", "fedavg", "fedprox", "led", "5gcs"])
def test_a_batchnorm_network_trains_under_every_strategy_with_four_bit_links(fly, name):
    run = fly({"strategy.name": name, "rounds": 30}, base=AWKWARD)
    assert run.summary["accuracy"] > 0.95
    assert not run.summary["faults"]
    assert all(tensor.isfinite().all() for tensor in run.model.values())
    assert (run.model["norm.running_var"] > 0).all()
    assert run.model["norm.num_batches_tracked"].dtype == torch.int64
    assert run.model["norm.num_batches_tracked"] >= 4 * 30


@pytest.mark.parametrize(("double", "itemsize"), [(False, 4), (True, 8)])
def test_frozen_weights_are_never_sent_and_tied_ones_are_sent_once(fly, double, itemsize):
    run = fly({"task.double": double, "uplink.compressor": "none", "rounds": 3}, base=AWKWARD)
    weights, statistics = 64 + 3 + 16 + 18, 8 + 8 + 1
    assert run.summary["message_bytes_up"] == 14 + itemsize * (weights + statistics)
    seed_generators(0)
    fresh = nets.awkward(double).model
    assert torch.equal(run.model["frozen.weight"], fresh.frozen.weight)
    assert torch.equal(run.model["first.weight"], run.model["tied.weight"])
    assert not torch.equal(run.model["first.weight"], fresh.first.weight)
    fresh.load_state_dict(run.model)


def test_a_network_with_dropout_repeats_and_resumes_exactly(fly):
    whole, half = fly({"rounds": 20}, base=AWKWARD), fly({"rounds": 10}, base=AWKWARD)
    assert results(fedltsat.resume(half.folder, rounds=20).folder) == results(whole.folder)


def test_the_defaults_for_a_network_follow_from_the_cohort(fly):
    settings = fly({"rounds": 1}, base=AWKWARD).settings
    assert (settings["strategy.relaxation"], settings["strategy.warm-start"]) == (12 / 4, True)
    assert settings["strategy.rho"] >= settings["strategy.relaxation"] * settings["solver.step-size"] * 4


def test_relaxation_may_be_a_multiple_of_the_fleet_over_the_cohort(fly):
    assert fly({"rounds": 1, "strategy.relaxation": "1.5N/C"}, base=AWKWARD).settings["strategy.relaxation"] == 4.5


def test_a_task_that_raises_shows_the_users_own_traceback(tmp_path):
    done = command("run", "--out", tmp_path / "run", *flags(FLEET | {"task.name": "tests.tasks.nets:broken"}), cwd=ROOT)
    assert done.returncode == 1
    assert 'nets.py", line' in done.stderr
    assert done.stderr.rstrip().endswith("KeyError: 'my own mistake'")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"task.dubble": 1}, "Did you mean task.double"),
        ({"task.name": "builtins:globals"}, "not a fedltsat.Task"),
        ({"solver.device": "abacus"}, "solver.device"),
        ({"solver.name": "noisy-gd"}, "BatchNorm"),
    ],
)
def test_a_task_that_cannot_work_is_refused(fly, settings, message):
    with pytest.raises(fedltsat.InputError, match=message):
        fly(settings, base=AWKWARD)


def test_the_forecast_example_learns(fly):
    own = {"task.name": "forecast_task:make_task", "modules": ROOT / "examples", "solver.name": "adam", "rounds": 30}
    run = fly(own, base=FLEET)
    assert run.summary["loss"] < 0.05 * run.rounds[0]["loss"]


def test_the_pretrained_example_trains_only_a_head(fly, album):
    pytest.importorskip("transformers")
    from transformers import ResNetModel

    try:
        ResNetModel.from_pretrained("microsoft/resnet-50")
    except OSError:
        pytest.skip("microsoft/resnet-50 cannot be downloaded")
    own = {"task.name": "pretrained_task:make_task", "modules": ROOT / "examples", "task.data": album, "task.size": 32}
    run = fly(own | {"rounds": 10}, base=FLEET)
    assert run.summary["weights"] == 2048 * 3 + 3
    assert run.summary["accuracy"] > 0.85


def test_noisy_descent_reports_the_epsilon_of_the_gaussian_mechanism(fly):
    run = fly({"solver.name": "noisy-gd", "solver.noise": 20, "solver.steps": 4, "schedule.policy": "all", "rounds": 5})
    rate, logarithm = 5 * 4 / (2 * 20**2), math.log(1e5)
    classical = rate + 2 * math.sqrt(rate * logarithm)  # Mironov's bound, which later conversions tighten a little.
    assert 0.75 * classical < run.summary["epsilon"] <= classical
