"""FedDyn (Acar et al., 2021)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates


@dataclass
class FedDyn(Algorithm):
    """From y a satellite sets x ≈ argmin f_i(w) − h_i·w + α/2 ‖w − y‖², and h_i −= α(x − y). The ground sets

        w = mean(x) over the cohort − mean(h_i)/α over the fleet.

    Here `z` is −h_i/α. Its change is x − y, so it tells the ground x too, and restores a satellite that lost its disk.

    Args:
        alpha: α. A larger one holds the satellites closer to y. Default: 0.1, and in a run it follows the task.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "feddyn", "strategy.alpha": 2, "rounds": 2})
    """

    alpha: float = 0.1
    elementwise = True
    needs_single_updates = False

    def initial_state(self, model: Vector) -> State:
        return State(x=model, z=np.zeros_like(model))

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y, anchor=y - state.z, weight=self.alpha)
        return State(x=x, z=state.z + (x - y))

    def begin(self, model: Vector) -> None:
        super().begin(model)
        self.w = model

    def model(self) -> Vector:
        return self.w

    def absorb(self, updates: Updates) -> None:
        x = updates.sent + (updates.vectors - self.ledger.latest[updates.satellites])
        super().absorb(updates)
        self.w = x.mean(axis=0) + self.ledger.mean()

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        return {"alpha": 2 * problem.smoothness if problem.convexity else 0.05 / problem.stride}

    def default_step_size(self, problem: Problem) -> float:
        return 1 / (problem.smoothness + self.alpha)
