"""5GCS (Grudzień, Malinovsky and Richtárik, 2023)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates


@dataclass
class FiveGCS(Algorithm):
    """With F_i = (f_i − μ/2 ‖·‖²)/N and v = Σ u_i, the ground sends y = (x − ηv)/(1 + ημ). A satellite sets

        w ≈ argmin F_i(w) + τ/2 ‖w − y − u_i/τ‖²,    u_i = ∇F_i(w),

    and after a cohort of C the ground sets x = y − η(N/C)(v_new − v_old). Here `z` is u_i.

    Args:
        eta: η, the ground's step size. Default: 0.3.
        tau: τ, the dual step size. Default: 0.02.
        mu: μ, the strong convexity of each loss. Default: 0. In a run, all three follow the task.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "5gcs", "rounds": 2})
    """

    eta: float = 0.3
    tau: float = 0.02
    mu: float = 0.0
    elementwise = True
    needs_single_updates = False

    def initial_state(self, model: Vector) -> State:
        return State(x=model, z=np.zeros_like(model))

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        # The objective is multiplied by N, so that the step size means what it does in the other algorithms.
        n = self.satellites
        x = solve(start=y, anchor=y, weight=n * self.tau - self.mu, shift=-(self.mu * y + n * state.z))
        return State(x=x, z=(solve.gradient(x) - self.mu * x) / n)

    def begin(self, model: Vector) -> None:
        super().begin(model)
        self.x = model

    def model(self) -> Vector:
        return self.x

    def broadcast(self) -> Vector:
        return ((self.x - self.eta * self._dual_sum()) / (1 + self.eta * self.mu)).astype(self.x.dtype)

    def absorb(self, updates: Updates) -> None:
        y, before = self.broadcast(), self._dual_sum()
        super().absorb(updates)
        scale = self.eta * self.satellites / len(updates.satellites)
        self.x = (y - scale * (self._dual_sum() - before)).astype(self.x.dtype)

    def _dual_sum(self) -> Vector:
        """v. Retired satellites count as the mean of the others, so that μ keeps its weight against the data."""
        return self.ledger.mean() * self.satellites

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        if problem.convexity:
            return {
                "eta": 1.2 * problem.steadiness / problem.smoothness,
                "tau": 2 * problem.smoothness / problem.satellites,
                "mu": problem.convexity,
            }
        return {"eta": problem.stride / problem.steps, "tau": 1 / (problem.satellites * problem.stride)}

    def default_step_size(self, problem: Problem) -> float:
        return 0.25 / (problem.smoothness - self.mu + self.satellites * self.tau)
