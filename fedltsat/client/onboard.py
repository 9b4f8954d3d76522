"""What happens on board between receiving a model and sending an update."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from fedltsat.client.solvers import decay_factor
from fedltsat.client.training import Job, Trainer
from fedltsat.link.compressors import Vector
from fedltsat.link.satellite import Inbox, Work
from fedltsat.node_config import NodeConfig, make_link
from fedltsat.rng import Purpose, draw
from fedltsat.settings import changed
from fedltsat.strategies.registry import make_strategy, satellite_half
from fedltsat.tasks.learner import Learner
from fedltsat.tasks.registry import make_learner

GARBAGE_DEVIATION = 100.0


class ClientRuntime:
    """The task, the algorithm and the link of a mission. One serves every satellite in a process."""

    def __init__(self, config: NodeConfig, learner: Learner | None = None, trainer: type[Trainer] = Trainer) -> None:
        settings = config.settings
        self.config = config
        self.learner = learner or make_learner(settings, config.listed)
        self.algorithm = satellite_half(make_strategy(settings, config.flying), settings.solver.is_private)
        self.trainer = trainer(self.algorithm, self.learner, settings.solver)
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
    private: bool = False  # Whether noise must be such that the ground cannot repeat it.
    models: dict[int, Vector] = field(default_factory=dict)
    gradients_taken: int = 0

    def start(self, model: Vector, update: Vector) -> Vector:
        return self.runtime.trainer.wiring.start(model, update)

    def work(self, inbox: Inbox, states: Vector) -> Work:
        settings, trainer, satellites = self.runtime.config.settings, self.runtime.trainer, inbox.satellites
        shares = [self.shares[satellite] for satellite in satellites]
        seeds = draw(settings.run.seed, Purpose.TRAINING, np.array(inbox.numbers), np.array(shares), 0).tolist()
        decays = [decay_factor(settings.solver, self.rounds[s], settings.run.rounds) for s in satellites]
        jobs = [Job(*job, self.private) for job in zip(shares, seeds, decays, inbox.notes, strict=True)]
        trained = trainer.train(jobs, states, inbox.models, inbox.statistics)
        self.gradients_taken = max(self.gradients_taken, *trained.gradients)
        if self.runtime.config.measure:
            self.models |= zip(satellites, trained.states[:, 0], strict=True)

        updates = trainer.wiring.update_of(trained.states)
        for row, satellite, seed in zip(updates, satellites, seeds, strict=True):
            if satellite in self.runtime.liars:
                row[:] = np.random.default_rng(seed).normal(scale=GARBAGE_DEVIATION, size=len(row))
        return Work(trained.states, updates, trained.statistics, trained.metrics)
