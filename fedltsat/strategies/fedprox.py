"""FedProx (Li et al., 2020)."""

from dataclasses import dataclass
from typing import Any

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import LocalSolver, Problem, State
from fedltsat.strategies.fedavg import FedAvg


@dataclass
class FedProx(FedAvg):
    """FedAvg, with μ/2 ‖w − y‖² added to each satellite's loss.

    Args:
        weighted: As in `FedAvg`, like `server_momentum` and `server_learning_rate`. Default: off.
        mu: μ. Default: 0.01, and in a run it follows the task.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "fedprox", "strategy.mu": 0.5, "rounds": 2})
    """

    mu: float = 0.01
    elementwise = True

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y, anchor=y, weight=self.mu)
        return State(x=x, z=x)

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        mu = min(8 * problem.smoothness, 0.5 / problem.step_size) if problem.convexity else 0.01 / problem.stride
        return super().defaults(problem) | {"mu": mu}
