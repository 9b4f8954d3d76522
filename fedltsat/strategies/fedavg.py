"""FedAvg (McMahan et al., 2017)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates


@dataclass
class FedAvg(Algorithm):
    """A satellite trains from y and sends its model. The ground averages the last cohort's."""

    weighted: bool = False
    sends_model = True

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y)
        return State(x=x, z=x)

    def begin(self, model: Vector) -> None:
        self.average = model

    def model(self) -> Vector:
        return self.average

    def absorb(self, updates: Updates) -> None:
        weights = updates.samples if self.weighted and updates.samples.any() else None
        self.average = np.average(updates.vectors, axis=0, weights=weights).astype(self.average.dtype)

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        return {"weighted": not problem.convexity}

    def default_step_size(self, problem: Problem) -> float:
        return 0.05 / (problem.steps * problem.smoothness)
