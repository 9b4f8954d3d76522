"""FedBuff (Nguyen et al., 2022)."""

import math
from dataclasses import dataclass

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates


@dataclass
class FedBuff(Algorithm):
    """A satellite trains from y to x, and the ground buffers Δ = x − y. After B arrivals it sets

        w += η/B Σ Δ/√(1 + τ),

    where the staleness τ counts the changes of w since that y was sent.

    Args:
        buffer: B, in updates. Default: 10.
        server_learning_rate: η. Default: 1.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "fedbuff", "strategy.buffer": 5, "rounds": 3})
    """

    buffer: int = 10
    server_learning_rate: float = 1.0
    sends_model = True
    elementwise = True
    needs_barrier = False

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y)
        return State(x=x, z=x)

    def begin(self, model: Vector) -> None:
        self.w, self.total, self.buffered = model, np.zeros_like(model), 0

    def model(self) -> Vector:
        return self.w

    def absorb(self, updates: Updates) -> int:
        changes = 0
        for change, staleness in zip(updates.vectors - updates.sent, updates.staleness.tolist(), strict=True):
            self.total = self.total + change / math.sqrt(1 + staleness + changes)
            self.buffered += 1
            if self.buffered == self.buffer:
                self.w = self.w + self.server_learning_rate / self.buffer * self.total
                self.total, self.buffered, changes = np.zeros_like(self.w), 0, changes + 1
        return changes

    def default_step_size(self, problem: Problem) -> float:
        return 0.05 / (problem.steps * problem.smoothness)
