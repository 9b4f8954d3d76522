import pytest
import torch
from torch import nn
from torch.utils.data import TensorDataset

import fedltsat
from fedltsat.settings import validate
from fedltsat.tasks.learner import Learner
from fedltsat.tasks.operations import training_flops


def learner_of(model, shape, **solver):
    def dataset(share):
        return TensorDataset(torch.randn(100 * share, *shape), torch.zeros(100 * share, dtype=torch.int64))

    settings = validate({f"solver.{key.replace('_', '-')}": value for key, value in solver.items()}).solver
    return Learner(fedltsat.Task(model, dataset, nn.functional.cross_entropy), settings)


@pytest.mark.parametrize(
    ("solver", "steps", "samples"),
    [
        ({"name": "gd", "steps": 3}, 3, 600),
        ({"name": "sgd", "steps": 3, "batch_size": 16}, 3, 48),
        ({"name": "adam", "epochs": 2, "batch_size": 16}, 26, 400),
    ],
)
def test_a_round_costs_what_the_products_of_its_layers_do(solver, steps, samples):
    learner = learner_of(nn.Sequential(nn.Linear(20, 30), nn.ReLU(), nn.Linear(30, 5)), [20], **solver)
    # Forward, and the gradient of the weights. Only the second layer also needs the gradient of its input.
    each = 2 * (2 * 20 * 30 + 3 * 30 * 5)
    assert training_flops(learner, 2) == samples * each + steps * 2 * 785
    assert training_flops(learner, 0) < 10 * 785


class LastOutput(nn.LSTM):
    def forward(self, inputs):
        return super().forward(inputs)[0][:, -1]


def test_a_recurrent_layer_is_counted():
    learner = learner_of(LastOutput(8, 16, batch_first=True), [10, 8], steps=1)
    forward = 100 * 10 * 2 * 4 * 16 * (8 + 16)
    assert 2 * forward < training_flops(learner, 1) < 3 * forward
