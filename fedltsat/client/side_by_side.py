"""A cohort's training, divided among the cores. A satellite's result is the same bytes wherever it is computed."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch.utils.data import Subset, TensorDataset

from fedltsat.client.training import Job, Trained, Trainer, is_elementwise
from fedltsat.client.workers import Workers, free_cores
from fedltsat.errors import log
from fedltsat.link.compressors import Vector
from fedltsat.link.notes import read_note, write_note
from fedltsat.settings.sections.learning import Solver
from fedltsat.strategies.algorithm import Algorithm
from fedltsat.tasks.learner import Learner

FORK_AFTER_SECONDS = 0.5  # Of training. A shorter run would not repay the fork.
LEAST_PART_SECONDS = 1e-3
# On a busy machine, waiting for a worker can take longer than a short part does. So both ways are timed, and the
# slower is tried again once in this many calls.
SHORT_CALL_SECONDS, RETRY_EVERY = 0.1, 50


class SideBySide(Trainer):
    """With no `solver.workers` it uses every core, if that is safe and proves faster."""

    def __init__(self, algorithm: Algorithm, learner: Learner, solver: Solver) -> None:
        super().__init__(algorithm, learner, solver)
        self.workers = Workers(self._serve)
        self._cores = free_cores() if self.solver.can_fork and _is_stateless(algorithm) else 1
        self._seconds, self._calls = 0.0, 0
        self._pace = {False: 0.0, True: 0.0}  # Seconds a satellite, alone and side by side.

    def train(self, jobs: Sequence[Job], states: Vector, models: Vector, statistics: Vector) -> Trained:
        count, began = self._processes(jobs), time.perf_counter()
        if count > 1:
            trained = self._divided(count, jobs, states, models, statistics)
        else:
            trained = super().train(jobs, states, models, statistics)
        seconds, pace = time.perf_counter() - began, self._pace[count > 1]
        self._seconds, self._calls = self._seconds + seconds, self._calls + 1
        self._pace[count > 1] = 0.7 * pace + 0.3 * seconds / len(jobs) if pace else seconds / len(jobs)
        return trained

    def close(self) -> None:
        self.workers.close()

    def _processes(self, jobs: Sequence[Job]) -> int:
        if self.workers.broken:
            return 1
        if self.solver.workers:
            return min(self.solver.workers, len(jobs))
        alone = self._pace[False] * len(jobs)
        if self._seconds < FORK_AFTER_SECONDS or not all(self._in_memory(job.share) for job in jobs):
            return 1
        if alone < SHORT_CALL_SECONDS and (self._pace[True] < self._pace[False]) == (self._calls % RETRY_EVERY == 0):
            return 1
        return min(self._cores, len(jobs), math.ceil(alone / LEAST_PART_SECONDS))

    def _in_memory(self, share: int) -> bool:
        """Forked processes share the position in an open file, so a dataset that might read one is not divided."""
        dataset: object = [] if self.learner.curvature else self.learner.dataset(share)
        while type(dataset) is Subset:
            dataset = dataset.dataset
        return type(dataset) in (TensorDataset, list) or type(dataset).__module__.startswith("fedltsat.")

    def _divided(self, count: int, jobs: Sequence[Job], *arrays: Vector) -> Trained:
        own, *others = parts = self._parts(count, jobs)
        self.workers.send([_pack([jobs[at] for at in part], [array[part] for array in arrays]) for part in others])
        results = [Trainer.train(self, [jobs[at] for at in own], *(array[own] for array in arrays))]
        for answer in self.workers.receive(len(others)):
            (gradients, metrics), (states, statistics) = _unpack(answer)
            results.append(Trained(states, statistics, gradients, metrics))
        if self.workers.broken:
            trained = super().train(jobs, *arrays)  # An error of the task's is raised here, with its traceback.
            log.warning("A process that shared the training failed, so the run goes on with one core.")
            return trained
        order = np.argsort(np.concatenate(parts))
        columns = list(zip(*results, strict=True))
        states, statistics = (np.concatenate(column)[order] for column in columns[:2])
        gradients, metrics = ([item for part in column for item in part] for column in columns[2:])
        return Trained(states, statistics, [gradients[at] for at in order], [metrics[at] for at in order])

    def _parts(self, count: int, jobs: Sequence[Job]) -> list[list[int]]:
        """The longest job first, each to the process that has the least so far."""
        samples = [self.learner.samples(job.share) for job in jobs]
        costs = [1 + self.solver.steps_on(size) * self.solver.batch_of(size) for size in samples]
        parts, loads = [list[int]() for _ in range(count)], [0] * count
        for at in sorted(range(len(jobs)), key=costs.__getitem__, reverse=True):
            least = loads.index(min(loads))
            parts[least].append(at)
            loads[least] += costs[at]
        return parts

    def _serve(self, request: bytes) -> bytes:
        jobs, arrays = _unpack(request)
        trained = super().train([Job(*job) for job in jobs], *arrays)
        return _pack([trained.gradients, trained.metrics], [trained.states, trained.statistics])


def _is_stateless(algorithm: Algorithm) -> bool:
    """A user's step might note things on `self` or elsewhere, which a worker would keep to itself."""
    return is_elementwise(algorithm) or algorithm.satellite_step.__module__.startswith("fedltsat.")


def _pack(values: Any, arrays: Sequence[Vector]) -> bytes:
    head = write_note({"values": values, "arrays": [(array.dtype.str, array.shape) for array in arrays]})
    return b"".join([head, b"\n", *(array.tobytes() for array in arrays)])


def _unpack(data: bytes) -> tuple[Any, list[Vector]]:
    at = data.index(b"\n") + 1
    head, arrays = read_note(data[:at]), []
    for dtype, shape in head["arrays"]:
        arrays.append(np.frombuffer(data, dtype, math.prod(shape), at).reshape(shape).copy())
        at += arrays[-1].nbytes
    return head["values"], arrays
