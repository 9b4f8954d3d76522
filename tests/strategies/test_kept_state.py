import random
from collections import Counter, defaultdict, deque
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pytest
import torch
from flwr.serverapp.strategy import FedAvg

import fedltsat
from fedltsat.files.keeper import Keeper
from tests.support import results


class Phase(Enum):
    EARLY, LATE = 1, 2


@dataclass(frozen=True, slots=True)
class Entry:
    mean: np.ndarray
    phase: Phase


@dataclass
class Hoarder(fedltsat.FedAvg):
    """Every part of its state moves its model."""

    def begin(self, model):
        super().begin(model)
        self.recent, self.seen, self.heard = deque(maxlen=3), defaultdict(lambda: 1.0), Counter()
        self.generators = [np.random.default_rng(1), np.random.RandomState(2), random.Random(3)]
        self.torch_generator = torch.Generator().manual_seed(4)
        self.weights = torch.nn.Parameter(torch.tensor(model))
        self.optimiser = torch.optim.Adam([self.weights], 0.01)
        self.last, self.log = None, []

    def absorb(self, updates):
        super().absorb(updates)
        before, self.last = self.last or updates, updates
        self.recent.append(self.average)
        self.heard.update(updates.satellites)
        self.seen[updates.satellites[0]] *= 0.9
        self.log.append(Entry(before.sent.mean(axis=0), Phase.LATE if self.log else Phase.EARLY))
        self.weights.grad = self.weights.detach() - torch.tensor(np.mean(self.recent, axis=0))
        self.optimiser.step()
        noise = sum(own.random() for own in self.generators) + float(torch.rand(1, generator=self.torch_generator))
        small = noise + sum(self.seen.values()) + max(self.heard.values()) + (self.log[0].phase is Phase.EARLY)
        self.average = self.weights.detach().numpy() + 1e-3 * (small + self.log[len(self.log) // 2].mean)


class FlowerHoarder(FedAvg):
    def __init__(self):
        super().__init__()
        self.models = deque(maxlen=4)

    def aggregate_train(self, server_round, replies):
        arrays, metrics = super().aggregate_train(server_round, replies)
        self.models.append((arrays, metrics))
        return self.models[0]


@pytest.mark.parametrize("name", ["Hoarder", "FlowerHoarder"])
def test_a_strategy_resumes_with_all_that_it_held(fly, name):
    own = {"strategy.name": f"{__name__}:{name}"}
    resumed = fedltsat.resume(fly(own | {"rounds": 6}).folder, rounds=12)
    assert results(resumed.folder) == results(fly(own | {"rounds": 12}).folder)
    assert not resumed.summary["warnings"]


@dataclass
class Counting(fedltsat.FedAvg):
    def begin(self, model):
        super().begin(model)
        self.numbers = (number for number in range(100))

    def absorb(self, updates):
        super().absorb(updates)
        self.later = lambda: 0


def test_what_cannot_be_kept_is_named_as_soon_as_it_is_there(fly, caplog):
    Keeper(Counting()).save()
    assert not caplog.text
    warnings = fly({"strategy.name": f"{__name__}:Counting", "rounds": 2}).summary["warnings"]
    assert "cannot keep Counting.numbers, which holds a generator" in warnings[0]
    assert "cannot keep Counting.later" in warnings[1]


def test_a_checkpoint_makes_no_object_of_a_strangers_class():
    saved = ["object", 0, "", [], {"pipe": ["object", 1, "subprocess:CompletedProcess", [], {}]}]
    with pytest.raises(fedltsat.InputError, match="subprocess:CompletedProcess"):
        Keeper(Counting()).restore(saved)
