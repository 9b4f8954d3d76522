"""The paper's task: f_i(x) = mean_h log(1 + exp(−b_ih a_ih·x)) + ε/(2N) ‖x‖², in float64."""

from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor, nn
from torch.utils.data import TensorDataset

from fedltsat.link.compressors import Vector
from fedltsat.settings.schema import Solver
from fedltsat.tasks.learner import Curvature, Gradient, Learner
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

    @property
    def together(self) -> int:
        return (
            max(1, CACHE_BYTES // (8 * self.data.per_satellite * self.data.features)) if self.solver.name == "gd" else 1
        )

    def samples(self, share: int) -> int:
        return self.data.per_satellite

    def gradient(self, shares: Sequence[int], seed: Callable[[int], int]) -> Gradient:
        if self.solver.name != "gd":
            return super().gradient(shares, seed)
        signed = self.data.signed_batch(shares).to(self.device)
        turned, decay, scale = signed.mT, self.task.weight_decay, 1 / self.data.per_satellite

        def gradient(weights: Tensor) -> Tensor:
            # Written out, since `sigmoid` rounds the last entries of a batch differently from the rest.
            doubts = torch.bmm(weights[:, None], turned).exp_().add_(1).reciprocal_()
            return (weights * decay).sub_(torch.bmm(doubts, signed)[:, 0].mul_(scale))

        return gradient

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.task.weight_decay, self.task.weight_decay + self.data.greatest_variance / 4)

    def optimum(self, shares: tuple[int, ...]) -> Vector:
        return self.data.optimum(shares, self.task.weight_decay)

    def _share(self, share: int) -> TensorDataset:
        return TensorDataset(self.data.signed(share), torch.ones(self.data.per_satellite, dtype=torch.float64))
