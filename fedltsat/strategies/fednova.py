"""FedNova (Wang et al., 2020)."""

from dataclasses import dataclass

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates


@dataclass
class FedNova(Algorithm):
    """A satellite takes K_i steps from y to x_i, and sends both. With p_i its share of the cohort's samples,

        w += (Σ p_i K_i) Σ p_i (x_i − y)/K_i.

    So a satellite gains no weight by taking more steps, as it does under FedAvg with `solver.epochs`. With momentum,
    K_i is the number of plain steps that would go as far.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "fednova", "solver.epochs": 2, "rounds": 2})
    """

    sends_model = True
    elementwise = True

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y)
        solve.metrics["K"] = solve.reach
        return State(x=x, z=x)

    def begin(self, model: Vector) -> None:
        self.w = model

    def model(self) -> Vector:
        return self.w

    def absorb(self, updates: Updates) -> None:
        if updates.samples.any():
            shares, steps = updates.samples / updates.samples.sum(), np.array([own["K"] for own in updates.metrics])
            weights = (shares @ steps) * shares / steps
            self.w = self.w + (weights[:, None] * (updates.vectors - updates.sent)).sum(axis=0).astype(self.w.dtype)

    def default_step_size(self, problem: Problem) -> float:
        return 0.05 / (problem.steps * problem.smoothness)
