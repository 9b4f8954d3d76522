"""FedAsync (Xie, Koyejo and Gupta, 2019)."""

from dataclasses import dataclass
from typing import Any

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates


@dataclass
class FedAsync(Algorithm):
    """A satellite trains from y, with μ/2 ‖w − y‖² added to its loss, and sends its model x. On each arrival

        w += α (1 + τ)^−a (x − w),

    where the staleness τ counts the changes of w since that y was sent.

    Args:
        alpha: α, the weight of a fresh update, from 0 to 1. Default: 0.6.
        exponent: a. At 0 staleness is ignored. Default: 0.5.
        mu: μ. Default: 0.01, and in a run 0.01 / (steps × step size) for a network.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "fedasync", "strategy.alpha": 0.3, "rounds": 3})
    """

    alpha: float = 0.6
    exponent: float = 0.5
    mu: float = 0.01
    sends_model = True
    elementwise = True
    needs_barrier = False

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y, anchor=y, weight=self.mu)
        return State(x=x, z=x)

    def begin(self, model: Vector) -> None:
        self.w = model

    def model(self) -> Vector:
        return self.w

    def absorb(self, updates: Updates) -> int:
        for changes, (x, staleness) in enumerate(zip(updates.vectors, updates.staleness.tolist(), strict=True)):
            self.w = self.w + self.alpha * (1 + staleness + changes) ** -self.exponent * (x - self.w)
        return len(updates.satellites)

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        return {} if problem.convexity else {"mu": 0.01 / problem.stride}

    def default_step_size(self, problem: Problem) -> float:
        return 0.05 / (problem.steps * (problem.smoothness + self.mu))
