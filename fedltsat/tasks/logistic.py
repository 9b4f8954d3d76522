"""The paper's task: f_i(x) = mean_h log(1 + exp(−b_ih a_ih·x)) + ε/(2N) ‖x‖², in float64."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import TensorDataset

from fedltsat.link.compressors import Vector
from fedltsat.settings.sections.learning import Solver
from fedltsat.tasks.learner import ArrayGradient, Curvature, Gradient, Learner, minibatches
from fedltsat.tasks.samples import Samples
from fedltsat.tasks.task import Task

# Satellites train together while their data fits in the processor's cache.
CACHE_BYTES = 4 * 2**20


def logistic_loss(outputs: Tensor, labels: Tensor) -> Tensor:
    return -nn.functional.logsigmoid(labels * outputs[:, 0]).mean()


class LogisticLearner(Learner):
    """Knows the gradient, the curvature and the optimum in closed form."""

    def __init__(self, samples: Samples, regularisation: float, solver: Solver) -> None:
        self.data = samples
        model = nn.Linear(samples.features, 1, bias=False, dtype=torch.float64)
        nn.init.zeros_(model.weight)
        task = Task(model, self._share, logistic_loss, weight_decay=regularisation / samples.satellites)
        super().__init__(task, solver)
        self._closed_form = not solver.is_private and self.device.type == "cpu"

    @property
    def together(self) -> int:
        fitting = CACHE_BYTES // (8 * self.data.per_satellite * self.data.features)
        return max(1, fitting) if self._closed_form and self.solver.name == "gd" else 1

    def samples(self, share: int) -> int:
        return self.data.per_satellite

    def gradient(
        self, shares: Sequence[int], seed: Callable[[int], int], solver: Solver | None = None, private: bool = False
    ) -> Gradient:
        if not self._closed_form:
            return super().gradient(shares, seed, solver, private)
        if self.solver.name != "gd":
            return self._of_minibatches(shares[0], seed(shares[0]), solver or self.solver)
        # A product for each satellite, on its data where it lies. Stacking the data for one batched
        # product costs more than it saves, and would let a satellite's rounding depend on its batch.
        signed = [self.data.signed(share) for share in shares]
        margins, slopes = np.empty((len(shares), self.data.per_satellite)), np.empty((len(shares), self.data.features))
        satellites, scale = list(zip(signed, margins, slopes, strict=True)), -1 / self.data.per_satellite

        def gradient(weights: Vector) -> Vector:
            for w, (data, margin, _) in zip(weights, satellites, strict=True):
                data.dot(w, margin)
            np.divide(scale, np.add(np.exp(margins, margins), 1, margins), margins)
            for data, margin, slope in satellites:
                margin.dot(data, slope)
            return slopes + self.task.weight_decay * weights

        return ArrayGradient(gradient)

    def _of_minibatches(self, share: int, seed: int, solver: Solver) -> Gradient:
        torch.default_generator.manual_seed(seed)
        signed, batches = self.data.signed(share), minibatches(self.data.per_satellite, solver)

        def gradient(w: Vector) -> Vector:
            rows = signed[next(batches).numpy()]
            return np.asarray(-1 / len(rows) / (np.exp(w @ rows.T) + 1) @ rows + self.task.weight_decay * w)

        return ArrayGradient(gradient)

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.task.weight_decay, self.task.weight_decay + self.data.greatest_variance / 4)

    def optimum(self, shares: tuple[int, ...]) -> Vector:
        return self.data.optimum(shares, self.task.weight_decay)

    def _share(self, share: int) -> TensorDataset:
        return TensorDataset(torch.from_numpy(self.data.signed(share)), torch.ones(self.data.per_satellite).double())
