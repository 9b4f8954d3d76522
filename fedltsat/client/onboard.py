"""What happens on board between receiving a model and sending an update."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from fedltsat.client.solvers import LocalTraining, decay_factor
from fedltsat.link.compressors import Vector
from fedltsat.link.satellite import Inbox, Work
from fedltsat.node_config import NodeConfig, make_link
from fedltsat.rng import Purpose, draw
from fedltsat.settings import changed
from fedltsat.strategies.algorithm import State
from fedltsat.strategies.registry import make_strategy, satellite_half
from fedltsat.tasks.learner import Learner
from fedltsat.tasks.registry import make_learner

GARBAGE_DEVIATION = 100.0


class ClientRuntime:
    """The task, the algorithm and the link of a mission. One serves every satellite in a process."""

    def __init__(self, config: NodeConfig, learner: Learner | None = None) -> None:
        settings = config.settings
        self.config = config
        self.learner = learner or make_learner(settings, config.listed)
        self.algorithm = satellite_half(make_strategy(settings, config.flying))
        self.link = make_link(settings, self.learner.layout, self.algorithm)
        liars = round(settings.faults.garbage * config.flying)
        self.liars = set(np.random.default_rng([settings.run.seed, 3]).permutation(config.flying)[:liars].tolist())


@lru_cache(maxsize=1)
def runtime_for(config_json: str, data: str | None) -> ClientRuntime:
    """`data` is the node's own copy of `task.data`, where it has one."""
    config = NodeConfig.from_json(config_json)
    return ClientRuntime(replace(config, settings=changed(config.settings, {"task.data": data})) if data else config)


@dataclass
class LocalRound:
    """One message's work. `shares` maps each satellite to its share of the data."""

    runtime: ClientRuntime
    shares: dict[int, int]
    rounds: dict[int, int]  # The mission's round in which each was sent its model.
    secret: int = 0  # Mixed into every seed. Privacy needs noise that the ground cannot repeat.
    models: dict[int, Vector] = field(default_factory=dict)
    gradients_taken: int = 0

    def start(self, model: Vector, update: Vector) -> Vector:
        state = self.runtime.algorithm.initial_state(model)
        return np.array([model, update, *state.extra])

    def work(self, inbox: Inbox, states: Vector) -> Work:
        done, at = [], 0
        for number, group in groupby(inbox.numbers):
            rows = slice(at, at := at + len(list(group)))
            done.append(
                self._work(number, inbox.satellites[rows], states[rows], inbox.models[rows], inbox.statistics[rows])
            )
        return Work(*(np.concatenate([work[column] for work in done]) for column in range(3)))

    def _work(
        self, round_number: int, satellites: list[int], states: Vector, models: Vector, statistics: Vector
    ) -> Work:
        learner = self.runtime.learner
        states, statistics = states.copy(), statistics.copy()
        for at in range(0, len(satellites), learner.together):
            rows = slice(at, at + learner.together)
            learner.layout.load_statistics(statistics[at])
            before = State(states[rows, 0], states[rows, 1], tuple(states[rows, 2:].swapaxes(0, 1)))
            solve = self._solver(round_number, satellites[rows])
            after = self.runtime.algorithm.satellite_step(before, models[rows], solve)
            states[rows] = np.stack([after.x, after.z, *after.extra], axis=1)
            if statistics.shape[1]:
                statistics[rows] = learner.layout.read_statistics()
            self.gradients_taken = solve.gradients_taken
        self.models |= zip(satellites, states[:, 0], strict=True)

        updates = states[:, 1].copy()
        for row, satellite in zip(updates, satellites, strict=True):
            if satellite in self.runtime.liars:
                random = np.random.default_rng(self._seed(round_number, self.shares[satellite]))
                row[:] = random.normal(scale=GARBAGE_DEVIATION, size=len(row))
        return Work(states, updates, statistics)

    def _solver(self, round_number: int, satellites: list[int]) -> LocalTraining:
        shares = [self.shares[satellite] for satellite in satellites]
        settings, learner = self.runtime.config.settings, self.runtime.learner
        assert settings.solver.step_size is not None
        gradient = learner.gradient(shares, lambda share: self._seed(round_number, share))
        decay = decay_factor(settings.solver, self.rounds[satellites[0]], settings.run.rounds)
        return LocalTraining(settings.solver, settings.solver.step_size, decay, gradient, learner.device)

    def _seed(self, round_number: int, share: int) -> int:
        return int(draw(self.runtime.config.settings.run.seed, Purpose.TRAINING, round_number, share, self.secret)[0])
