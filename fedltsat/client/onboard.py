"""What happens on board between receiving a model and sending an update."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from fedltsat.briefing import Briefing, make_link
from fedltsat.client.solvers import LocalTraining, decay_factor
from fedltsat.link.chance import Purpose, draw
from fedltsat.link.compressors import Vector
from fedltsat.link.satellite import Work
from fedltsat.settings import changed
from fedltsat.strategies.algorithm import State
from fedltsat.strategies.registry import make_strategy, satellite_half
from fedltsat.tasks.learner import Learner
from fedltsat.tasks.registry import make_learner

GARBAGE_DEVIATION = 100.0


class Equipment:
    """The task, the algorithm and the link of a mission. One serves every satellite in a process."""

    def __init__(self, briefing: Briefing, learner: Learner | None = None) -> None:
        settings = briefing.settings
        self.briefing = briefing
        self.learner = learner or make_learner(settings, briefing.listed)
        self.algorithm = satellite_half(make_strategy(settings, briefing.flying))
        self.link = make_link(settings, self.learner.layout, self.algorithm)
        liars = round(settings.faults.garbage * briefing.flying)
        self.liars = set(np.random.default_rng([settings.run.seed, 3]).permutation(briefing.flying)[:liars].tolist())


@lru_cache(maxsize=1)
def equipment_for(briefing_json: str, data: str | None) -> Equipment:
    """`data` is the node's own copy of `task.data`, where it has one."""
    briefing = Briefing.from_json(briefing_json)
    return Equipment(replace(briefing, settings=changed(briefing.settings, {"task.data": data})) if data else briefing)


@dataclass
class Shift:
    """One message's work. `shares` maps each satellite to its share of the data."""

    equipment: Equipment
    shares: dict[int, int]
    secret: int = 0  # Mixed into every seed. Privacy needs noise that the ground cannot repeat.
    models: dict[int, Vector] = field(default_factory=dict)
    gradients_taken: int = 0

    def start(self, model: Vector, update: Vector) -> Vector:
        state = self.equipment.algorithm.initial_state(model)
        return np.array([model, update, *state.extra])

    def work(
        self, round_number: int, satellites: list[int], states: Vector, models: Vector, statistics: Vector
    ) -> Work:
        learner = self.equipment.learner
        states, statistics = states.copy(), statistics.copy()
        for at in range(0, len(satellites), learner.together):
            rows = slice(at, at + learner.together)
            learner.layout.load_statistics(statistics[at])
            before = State(states[rows, 0], states[rows, 1], tuple(states[rows, 2:].swapaxes(0, 1)))
            solve = self._solver(round_number, [self.shares[satellite] for satellite in satellites[rows]])
            after = self.equipment.algorithm.satellite_step(before, models[rows], solve)
            states[rows] = np.stack([after.x, after.z, *after.extra], axis=1)
            if statistics.shape[1]:
                statistics[rows] = learner.layout.read_statistics()
            self.gradients_taken = solve.gradients_taken
        self.models |= zip(satellites, states[:, 0], strict=True)

        updates = states[:, 1].copy()
        for row, satellite in zip(updates, satellites, strict=True):
            if satellite in self.equipment.liars:
                random = np.random.default_rng(self._seed(round_number, self.shares[satellite]))
                row[:] = random.normal(scale=GARBAGE_DEVIATION, size=len(row))
        return Work(states, updates, statistics)

    def _solver(self, round_number: int, shares: list[int]) -> LocalTraining:
        settings, learner = self.equipment.briefing.settings, self.equipment.learner
        assert settings.solver.step_size is not None
        gradient = learner.gradient(shares, lambda share: self._seed(round_number, share))
        decay = decay_factor(settings.solver, round_number, settings.run.rounds)
        return LocalTraining(settings.solver, settings.solver.step_size, decay, gradient, learner.device)

    def _seed(self, round_number: int, share: int) -> int:
        return int(
            draw(self.equipment.briefing.settings.run.seed, Purpose.TRAINING, round_number, share, self.secret)[0]
        )
