"""Local Exact-Diffusion (Alghunaim, 2024)."""

from dataclasses import dataclass
from typing import Any

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State


@dataclass
class LED(Algorithm):
    """The ground sends y, the mean of all z_i. From y a satellite steps

        w −= γ∇f_i(w) + β(z_i − y),    and then sets z_i += w − y.

    With everyone taking part this is the published rule, whose dual is z_i − y.
    Written so, the duals sum to zero under any cohort.

    Args:
        beta: β, the step size of the dual correction. Default: 0.1, and in a run it follows the solver.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "led", "rounds": 2})
    """

    beta: float = 0.1
    elementwise = True

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y, shift=self.beta / solve.step_size * (state.z - y))
        return State(x=x, z=state.z + (x - y))

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        if not problem.convexity:
            return {"beta": 0.1 / (problem.steps * problem.boost)}
        # β/γ is what moves the dual, so β follows the step size.
        plain = 10 * problem.step_size if problem.adaptive else problem.steadiness
        return {"beta": min(2 / problem.steps, plain) / problem.boost}

    def default_step_size(self, problem: Problem) -> float:
        return min(2 / problem.steps, 1) / problem.smoothness
