"""How the ground station drives a strategy: on vectors if it is one of ours, and through messages if not."""

import logging
import random
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp.strategy import Strategy

from fedltsat.errors import RunError
from fedltsat.files.attributes import restore
from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, Updates
from fedltsat.strategies.arrays import shaped_like, to_vector
from fedltsat.strategies.grid import PlainGrid
from fedltsat.strategies.update_table import UpdateTable


class Coordinator:
    """Drives an `Algorithm` directly, which spares wrapping every vector in a message."""

    def __init__(self, strategy: Strategy, first_model: Vector) -> None:
        self.strategy: Any = strategy
        self.version = 0  # How often the model has changed. An update's staleness is the rise since its dispatch.
        self.needs_sent = isinstance(strategy, Algorithm) and type(strategy).absorb is not Algorithm.absorb
        if isinstance(strategy, Algorithm):
            strategy.begin(first_model)

    def configure(self, round_number: int, cohort: list[int]) -> tuple[list[int], Vector]:
        """Which of the cohort to address, and what to send them."""
        return cohort, self.strategy.broadcast()

    def absorb(self, round_number: int, updates: Updates) -> None:
        changes = self.strategy.absorb(updates)
        self.version += changes if type(changes) is int else 1

    def model(self) -> Vector:
        return np.asarray(self.strategy.model())

    def recall(self, satellite: int) -> Vector:
        """The satellite's last update, from which it can rejoin."""
        if self._ledger is None or getattr(self.strategy, "sends_model", False):
            return self.model()
        return self._ledger.latest[satellite]

    def retire(self, satellite: int) -> None:
        if self._ledger:
            self._ledger.retire(satellite)

    def state_dict(self) -> dict[str, Any]:
        return {"strategy": self.strategy, "version": self.version}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Take up what `state_dict` gave, as a checkpoint of any format reads it back."""
        restore(self, state)

    def state(self) -> dict[str, Any]:
        return self.state_dict()

    @property
    def _ledger(self) -> UpdateTable | None:
        ledger = getattr(self.strategy, "ledger", None)
        return ledger if isinstance(ledger, UpdateTable) else None


class MessageCoordinator(Coordinator):
    """Drives any Flower strategy, unmodified. It sees a grid whose nodes are this round's cohort."""

    def __init__(
        self, strategy: Strategy, first_model: Vector, shapes: Mapping[str, tuple[int, ...]], seed: int
    ) -> None:
        super().__init__(strategy, first_model)
        self.template = ArrayRecord({name: Array(np.zeros(shape, first_model.dtype)) for name, shape in shapes.items()})
        self.vector, self.seed = first_model, seed
        self.asked: dict[int, Message] = {}
        # Flower's strategies sleep until this many nodes are there, and a cohort will never grow.
        self.minimums = {
            name: getattr(strategy, name)
            for name in ("min_available_nodes", "min_train_nodes")
            if hasattr(strategy, name)
        }

    def configure(self, round_number: int, cohort: list[int]) -> tuple[list[int], Vector]:
        for name, minimum in self.minimums.items():
            setattr(self.strategy, name, min(minimum, len(cohort)))
        with self._quiet_and_seeded(round_number):
            arrays = shaped_like(self.template, self.vector)
            messages = list(self.strategy.configure_train(round_number, arrays, ConfigRecord(), _CohortGrid(cohort)))
        self.asked = {message.metadata.dst_node_id: message for message in messages}
        records = {id(record): record for message in messages for record in message.content.array_records.values()}
        vectors = [self._vector(record) for record in records.values()]
        if not vectors or self.asked.keys() - cohort or any(not np.array_equal(v, vectors[0], True) for v in vectors):
            raise RunError(f"Round {round_number}: a strategy must send one and the same model to nodes of its grid.")
        return [satellite for satellite in cohort if satellite in self.asked], vectors[0]

    def absorb(self, round_number: int, updates: Updates) -> None:
        replies = []
        for satellite, vector, samples in zip(*updates, strict=True):
            weight = int(samples) if updates.samples.any() else 1
            content = RecordDict(
                {"arrays": shaped_like(self.template, vector), "metrics": MetricRecord({"num-examples": weight})}
            )
            replies.append(Message(content, reply_to=self.asked[satellite]))
        with self._quiet_and_seeded(round_number):
            arrays, _ = self.strategy.aggregate_train(round_number, replies)
        if arrays is not None:
            self.vector = self._vector(arrays)
            self.version += 1

    def model(self) -> Vector:
        return self.vector

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"vector": self.vector}

    def _vector(self, record: ArrayRecord) -> Vector:
        return to_vector(ArrayRecord({name: record[name] for name in self.template})).astype(self.vector.dtype)

    @contextmanager
    def _quiet_and_seeded(self, round_number: int) -> Iterator[None]:
        """Flower's strategies log every round, and sample with Python's global generator."""
        logger = logging.getLogger("flwr")
        level = logger.level
        logger.setLevel(logging.WARNING)
        random.seed(f"{self.seed}/{round_number}")
        np.random.seed([self.seed, round_number])  # noqa: NPY002
        try:
            yield
        finally:
            logger.setLevel(level)


class _CohortGrid(PlainGrid):
    def __init__(self, cohort: list[int]) -> None:
        super().__init__()
        self.cohort, self.looks = sorted(cohort), 0

    def get_node_ids(self) -> Iterable[int]:
        self.looks += 1
        if self.looks > 10:
            raise RunError(
                f"The strategy waits for more nodes than the cohort of {len(self.cohort)}. Raise schedule.cohort."
            )
        return list(self.cohort)

    def deliver(self, message: Message) -> Message:
        raise RunError("A strategy must return its messages from configure_train, so that they cross the link.")


def coordinate(
    strategy: Strategy, first_model: Vector, shapes: Mapping[str, tuple[int, ...]], seed: int
) -> Coordinator:
    if uses_messages(type(strategy)):
        return MessageCoordinator(strategy, first_model, shapes, seed)
    return Coordinator(strategy, first_model)


def uses_messages(kind: type[Strategy]) -> bool:
    """Whether it has its own way with Flower's messages, which calling its vector methods would pass by."""
    own = (kind.configure_train, kind.aggregate_train)
    return own != (Algorithm.configure_train, Algorithm.aggregate_train)
