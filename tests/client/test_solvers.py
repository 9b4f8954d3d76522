from itertools import islice

import numpy as np
import pytest
import torch

from fedltsat.client.solvers import LocalTraining, decay_factor
from fedltsat.settings import validate
from fedltsat.tasks.learner import Learner, minibatches
from fedltsat.tasks.privacy import secret_noise_like
from fedltsat.tasks.registry import make_learner

TASK = {"task.samples": 300, "task.features": 5}


def gradient_at(learner, w, shares=(0,), seed=0):
    return learner.gradient(shares, lambda share: seed)(torch.tensor(np.atleast_2d(w))).numpy()


@pytest.mark.parametrize(
    ("solver", "optimiser"),
    [
        ({"name": "gd"}, lambda w: torch.optim.SGD([w], 0.1)),
        ({"name": "sgd", "momentum": 0.8}, lambda w: torch.optim.SGD([w], 0.1, momentum=0.8)),
        ({"name": "adam"}, lambda w: torch.optim.Adam([w], 0.1)),
    ],
)
def test_a_solver_takes_the_steps_of_pytorchs_optimiser(solver, optimiser):
    start, anchor, shift = np.random.default_rng(0).standard_normal((3, 1, 4))
    settings = validate({f"solver.{key}": value for key, value in solver.items()}).solver
    ours = LocalTraining(settings, 0.2, 0.5, torch.sinh, torch.device("cpu"))(start, anchor, 0.7, shift)
    w = torch.tensor(start, requires_grad=True)
    theirs = optimiser(w)
    for _ in range(10):
        theirs.zero_grad()
        (w.cosh() + 0.35 * (w - torch.tensor(anchor)) ** 2 + torch.tensor(shift) * w).sum().backward()
        theirs.step()
    np.testing.assert_allclose(ours, w.detach(), rtol=1e-9)


def test_the_step_size_falls_over_the_last_share_of_the_rounds():
    solver = validate({"solver.decay": 0.4}).solver
    assert [decay_factor(solver, number, 10) for number in range(1, 11)] == [1] * 7 + [0.75, 0.5, 0.25]


def test_the_closed_form_gradient_equals_autograd_and_ignores_its_batch():
    settings = validate(TASK)
    fast, w = make_learner(settings, 3), np.random.default_rng(0).standard_normal((3, 5))
    together = gradient_at(fast, w, [0, 1, 2])
    for share in range(3):
        np.testing.assert_allclose(
            together[[share]], gradient_at(Learner(fast.task, settings.solver), w[share], [share]), rtol=1e-12
        )
        np.testing.assert_array_equal(together[[share]], gradient_at(fast, w[share], [share]))


@pytest.mark.parametrize("solver", [{"solver.name": "sgd"}, {"solver.name": "adam", "solver.epochs": 1}])
def test_the_closed_form_takes_the_minibatches_that_autograd_does(solver):
    settings = validate(TASK | solver)
    fast, w = make_learner(settings, 1), np.random.default_rng(0).standard_normal(5)
    np.testing.assert_allclose(gradient_at(fast, w), gradient_at(Learner(fast.task, settings.solver), w), rtol=1e-12)


def test_an_epoch_uses_every_sample_once():
    solver = validate({"solver.name": "sgd", "solver.epochs": 2, "solver.batch-size": 4}).solver
    batches = list(islice(minibatches(10, solver), solver.steps_on(10)))
    assert [len(batch) for batch in batches] == [4, 4, 2] * 2
    assert sorted(torch.cat(batches[:3]).tolist()) == sorted(torch.cat(batches[3:]).tolist()) == list(range(10))


def test_private_noise_is_standard_normal_and_follows_no_seed():
    learner = make_learner(validate(TASK | {"solver.name": "noisy-gd"}), 1)
    first, second = (learner.gradient([0], lambda share: 0, private=True)(torch.zeros(1, 5).double()) for _ in "12")
    assert (first != second).all()
    noise = secret_noise_like(torch.zeros(200_000)).double()
    # Each bound is more than six standard errors.
    assert [float(noise.mean()), float(noise.var()), float((noise**4).mean()) / 3] == pytest.approx([0, 1, 1], abs=0.05)


def test_noisy_descent_clips_each_sample_and_adds_noise_of_the_stated_size():
    learner = make_learner(validate(TASK | {"solver.name": "noisy-gd", "solver.clip": 0.5, "solver.noise": 3}), 1)
    each = -learner.data.signed(0) / 2  # At w = 0.
    clipped = each * np.minimum(1, 0.5 / np.linalg.norm(each, axis=1, keepdims=True))
    noise = np.concatenate([gradient_at(learner, np.zeros(5), seed=seed) for seed in range(200)]) - clipped.mean(axis=0)
    assert np.abs(noise.mean(axis=0)).max() < 4 * 3 * 0.5 / 300 / np.sqrt(200)
    assert noise.std() == pytest.approx(3 * 0.5 / 300, rel=0.1)
