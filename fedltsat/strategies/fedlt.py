"""Fed-LT: Fed-PLT (Bastianello et al., 2024) without its privacy mechanism."""

import math
from dataclasses import dataclass
from typing import Any

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State


@dataclass
class FedLT(Algorithm):
    """The ground sends y, the mean of all z_i. A satellite then sets

        x_i ≈ argmin f_i(w) + ‖w − (2y − z_i)‖² / 2ρ,    z_i += 2(x_i − y).

    `relaxation` and `warm_start` do not move the fixed point, and networks need both. In a run, the defaults of the
    first three arguments follow the task.

    Args:
        rho: ρ, how far a satellite may stray from y. A smaller one holds the fleet closer together. Default: 1.
        relaxation: The factor in the update of z. Default: 2, as published. Networks want N/C.
        warm_start: Start the minimisation at y and not at x_i. Default: off.
        aggregate: `mean`, or against faulty satellites `median` or `trimmed-mean`. Default: `mean`.
        trim: The share that `trimmed-mean` cuts from each end. Default: 0.2.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": fedltsat.FedLT(rho=3.0), "rounds": 2})
    """

    rho: float = 1.0
    relaxation: float = 2.0
    warm_start: bool = False
    aggregate: str = "mean"
    trim: float = 0.2
    elementwise = True

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        """Train toward the reflected model, then move z by a multiple of the disagreement."""
        x = solve(start=y if self.warm_start else state.x, anchor=2 * y - state.z, weight=1 / self.rho)
        return State(x=x, z=state.z + self.relaxation * (x - y))

    def model(self) -> Vector:
        if self.aggregate == "mean":
            return self.ledger.mean()
        return self.ledger.trimmed_mean({"median": 0.5, "trimmed-mean": self.trim}[self.aggregate])

    @property
    def needs_single_updates(self) -> bool:
        return self.aggregate != "mean"

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        if problem.convexity:
            # Adam's steps are too short to catch up from a model that is many rounds old.
            return {"rho": 1 / math.sqrt(problem.convexity * problem.smoothness), "warm_start": problem.adaptive}
        # The mean over all N then moves as far as the cohort did.
        # A ρ well below relaxation × stride lets z oscillate.
        relaxation = problem.satellites / problem.cohort
        return {"rho": 1.5 * relaxation * problem.stride, "relaxation": relaxation, "warm_start": True}

    def default_step_size(self, problem: Problem) -> float:
        return 2 / (problem.convexity + problem.smoothness + 2 / self.rho)
