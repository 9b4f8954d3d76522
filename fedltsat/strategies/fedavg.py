"""FedAvg (McMahan et al., 2017)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.link.storage import batches
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates


@dataclass
class FedAvg(Algorithm):
    """A satellite trains from y and sends its model. The ground averages the last cohort's.

    With momentum β or a learning rate η, the ground sets v = βv + mean(x − y), and w += ηv.

    Args:
        weighted: Weigh each model by its satellite's samples. Default: off, and in a run on for a network.
        server_momentum: β, as in FedAvgM. Default: 0.
        server_learning_rate: η. Default: 1.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "fedavg", "strategy.server-momentum": 0.7, "rounds": 2})
    """

    weighted: bool = False
    server_momentum: float = field(default=0.0, kw_only=True)
    server_learning_rate: float = field(default=1.0, kw_only=True)
    sends_model = True
    elementwise = True
    needs_single_updates = False

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y)
        return State(x=x, z=x)

    def begin(self, model: Vector) -> None:
        self.average = model
        self.velocity = np.zeros_like(model)

    def model(self) -> Vector:
        return self.average

    def absorb(self, updates: Updates) -> None:
        weights = updates.samples if self.weighted and updates.samples.any() else None
        mean = _mean(updates.vectors, weights)
        if self.server_momentum or self.server_learning_rate != 1:
            start = self.average if updates.sent is None else _mean(updates.sent, weights)
            self.velocity = self.server_momentum * self.velocity + (mean - start)
            mean = self.average + self.server_learning_rate * self.velocity
        self.average = mean.astype(self.average.dtype)

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        return {"weighted": not problem.convexity}

    def default_step_size(self, problem: Problem) -> float:
        return 0.05 / (problem.steps * problem.smoothness)


def _mean(rows: Vector, weights: Any) -> Vector:
    """Some columns at a time, since weighting copies them in float64."""
    parts = batches(rows.shape[1], 8 * len(rows))
    return np.concatenate([np.average(rows[:, columns], axis=0, weights=weights) for columns in parts])
