"""FedSat (Razmi, Matthiesen, Dekorsy and Popovski, 2021)."""

from dataclasses import dataclass

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, LocalSolver, Problem, State, Updates
from fedltsat.strategies.update_table import UpdateTable


@dataclass
class FedSat(Algorithm):
    """A satellite trains from y and sends its model x. On each arrival the ground sets

        w += p_i (x − that satellite's previous x),

    where p_i is its share of the samples. So w is the weighted mean of everyone's latest model. The ground learns how
    many samples a satellite holds from its first update, and until then takes it to hold the mean of the others.

    Example:
        >>> run = fedltsat.run(settings={"strategy.name": "fedsat", "rounds": 3})
    """

    sends_model = True
    elementwise = True
    needs_barrier = False

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        x = solve(start=y)
        return State(x=x, z=x)

    def begin(self, model: Vector) -> None:
        self.first = model
        self.samples = np.full(self.satellites, np.nan)
        self.ledger = UpdateTable(np.zeros_like(model), self.satellites)  # Of samples × (x − the first model).

    def absorb(self, updates: Updates) -> None:
        self.samples[updates.satellites] = updates.samples
        weighted = updates.samples[:, None] * (updates.vectors - self.first)
        self.ledger.record(updates.satellites, weighted.astype(self.first.dtype))

    def model(self) -> Vector:
        known = self.samples[self.ledger.counted & ~np.isnan(self.samples)]
        return self.first + self.ledger.mean() / float(known.mean()) if known.any() else self.first

    def default_step_size(self, problem: Problem) -> float:
        # FedAvg's step, made up for a mean that moves by C/N of it in a round.
        return min(1, 0.05 * problem.satellites / problem.cohort) / (problem.steps * problem.smoothness)
