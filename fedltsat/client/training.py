"""An algorithm's satellite half, run on each satellite's own data."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from fedltsat.client.solvers import LocalTraining, configured
from fedltsat.link.compressors import Vector
from fedltsat.settings.sections.learning import Solver
from fedltsat.strategies.algorithm import Algorithm, State, declares
from fedltsat.strategies.wiring import Wiring, named
from fedltsat.tasks.learner import Learner


class Job(NamedTuple):
    """What one satellite trains on, apart from its vectors."""

    share: int
    seed: int
    decay: float = 1.0  # The factor on the step size.
    config: Mapping[str, Any] = {}  # What the strategy sent beside the model.
    private: bool = False  # Whether noise must come from a source that no one can repeat.


class Trained(NamedTuple):
    """The first axis of each is the satellite."""

    states: Vector
    statistics: Vector
    gradients: list[int]
    metrics: list[dict[str, Any]]


def is_elementwise(algorithm: Algorithm) -> bool:
    return algorithm.elementwise and declares(type(algorithm), "elementwise", "satellite_step")


class Trainer:
    """A state is a stack of vectors: x, z and the extra ones. What it gives a satellite depends on no other."""

    def __init__(self, algorithm: Algorithm, learner: Learner, solver: Solver) -> None:
        self.algorithm, self.learner, self.solver = algorithm, learner, solver
        self.wiring = Wiring(algorithm, learner.layout.first_weights)
        self.together = learner.together if is_elementwise(algorithm) else 1

    def train(self, jobs: Sequence[Job], states: Vector, models: Vector, statistics: Vector) -> Trained:
        wiring, layout = self.wiring, self.learner.layout
        result = Trained(states, statistics.copy(), [], [])
        for rows in self._batches(jobs):
            batch = jobs[rows]
            layout.load_statistics(statistics[rows.start])
            solve = self._solver(batch)
            # y is a copy, so that a step which changes it in place cannot reach the link's memory.
            state, y = State(*wiring.fields(states[rows])), named(models[rows].copy(), wiring.down_names)
            after = self.algorithm.satellite_step(state, y, solve)
            result.states[rows] = wiring.rows(after, len(batch), "satellite_step")
            if statistics.shape[1]:
                result.statistics[rows] = layout.read_statistics()
            result.gradients.extend([solve.gradients_taken] * len(batch))
            result.metrics.extend([wiring.checked_metrics(solve.metrics)] * len(batch))
        return result

    def close(self) -> None:
        """End whatever it has started."""

    def _batches(self, jobs: Sequence[Job]) -> Iterator[slice]:
        """Runs of satellites that can take their steps at once."""
        first = 0
        for _, alike in groupby(jobs, lambda job: (job.decay, job.config)):
            end = first + len(list(alike))
            yield from (slice(at, min(at + self.together, end)) for at in range(first, end, self.together))
            first = end

    def _solver(self, batch: Sequence[Job]) -> LocalTraining:
        learner, job = self.learner, batch[0]
        solver = configured(self.solver, job.config)
        assert solver.step_size is not None
        seeds = {job.share: job.seed for job in batch}
        gradient = learner.gradient(list(seeds), seeds.__getitem__, solver, job.private)
        return LocalTraining(
            solver,
            solver.step_size,
            job.decay,
            gradient,
            learner.device,
            steps=solver.steps_on(learner.samples(job.share)),
            config=job.config,
            loss=lambda w: learner.loss(job.share, w),
        )
