"""SCAFFOLD (Karimireddy et al., 2020)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates, Vectors
from fedltsat.strategies.update_table import UpdateTable


@dataclass
class Scaffold(Algorithm):
    """The ground sends w, and c, the mean of all c_i. A satellite takes K steps on ∇f_i + c − c_i to x, and sets

        c_i += (w − x)/Kγ − c.

    It sends x and c_i, and the ground sets w += η mean(x − w) over the cohort.

    Args:
        server_learning_rate: η. Default: 1.
        fresh_gradient: Set c_i = ∇f_i(w), the paper's first option. Default: off, and in a run on for Adam.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "scaffold", "rounds": 2})
    """

    server_learning_rate: float = 1.0
    fresh_gradient: bool = False
    broadcasts = ("w", "c")
    sends_model = True
    elementwise = True
    needs_single_updates = False

    def initial_state(self, model: Vector) -> State:
        return State(x=model, z={"x": model, "c": np.zeros_like(model)})

    def satellite_step(self, state: State, y: Vectors, solve: LocalSolver) -> State:
        correction = y["c"] - state.z["c"]
        x = solve(start=y["w"], shift=correction)
        c = solve.gradient(y["w"]) if self.fresh_gradient else (y["w"] - x) / solve.stride - correction
        return State(x=x, z={"x": x, "c": c})

    def begin(self, model: Vector) -> None:
        self.w, self.ledger = model, UpdateTable(np.zeros_like(model), self.satellites)

    def model(self) -> Vector:
        return self.w

    def broadcast(self) -> Vectors:
        return {"w": self.w, "c": self.ledger.mean()}

    def absorb(self, updates: Updates) -> None:
        self.w = self.w + self.server_learning_rate * (updates.vectors["x"] - updates.sent["w"]).mean(axis=0)
        self.ledger.record(updates.satellites, updates.vectors["c"])

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        return {"fresh_gradient": problem.adaptive}

    def default_step_size(self, problem: Problem) -> float:
        return 0.35 / (problem.steps * problem.smoothness)
