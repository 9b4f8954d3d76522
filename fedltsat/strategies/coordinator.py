"""How the ground station drives a strategy: on vectors if it is one of ours, and through messages if not."""

import gc
import logging
import random
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp.exception import AggregationError, InconsistentMessageReplies, PrivacyBudgetExhausted
from flwr.serverapp.strategy import Strategy
from flwr.supercore.differential_privacy import KEY_CLIPPING_NORM

from fedltsat.errors import RunError, listing, log
from fedltsat.files.attributes import restore
from fedltsat.files.keeper import Keeper
from fedltsat.link.compressors import Vector
from fedltsat.link.notes import Note
from fedltsat.link.storage import StoredRows, StoredVector, active_folder, storing_in
from fedltsat.settings.sections.learning import CONFIG_KEYS
from fedltsat.strategies.algorithm import Algorithm, Updates
from fedltsat.strategies.arrays import shaped_like, to_vector, vector_records, vectors_in
from fedltsat.strategies.flower import PROXIMAL_KEY, FlowerClient, attribute, layers
from fedltsat.strategies.grid import PlainGrid
from fedltsat.strategies.update_table import UpdateTable
from fedltsat.strategies.wiring import Wiring, named

_MINIMUMS = ("min_available_nodes", "min_train_nodes")
_KEYS = (("arrayrecord_key", "arrays"), ("weighted_by_key", "num-examples"))


class Coordinator:
    """Drives an `Algorithm` directly, which spares wrapping every vector in a message.

    Toward the ground station all vectors are flat: several named ones lie end to end.
    """

    def __init__(self, strategy: Strategy, first_model: Vector) -> None:
        self.strategy: Any = strategy
        self.version = 0  # How often the model has changed. An update's staleness is the rise since its dispatch.
        self.notes: dict[int, Note] = {}  # The config that goes to each satellite with the last `configure`'s y.
        self.deployed = False
        self.needs_sent = isinstance(strategy, Algorithm) and type(strategy).absorb is not Algorithm.absorb
        self.wiring = Wiring(strategy if isinstance(strategy, Algorithm) else FlowerClient(), first_model)
        if isinstance(strategy, Algorithm):
            # A user's own ground half may take the ledger for an array, so there it stays one.
            halves = (getattr(type(strategy), name) for name in ("begin", "model", "broadcast", "absorb"))
            with storing_in(active_folder() if all(f.__module__.startswith("fedltsat.") for f in halves) else None):
                strategy.begin(first_model.copy())
        self._keeper = Keeper(strategy, leaves=(StoredRows, StoredVector))

    def configure(self, round_number: int, cohort: list[int]) -> tuple[list[int], Vector]:
        """Which of the cohort to address, and what to send them."""
        return cohort, self.wiring.flat_broadcast(self.strategy.broadcast())

    def absorb(self, round_number: int, updates: Updates) -> None:
        wiring = self.wiring
        if wiring.up_names or wiring.down_names:
            sent = None if updates.sent is None else named(updates.sent, wiring.down_names)
            updates = updates._replace(vectors=named(updates.vectors, wiring.up_names), sent=sent)
        changes = self.strategy.absorb(updates)
        self.version += changes if type(changes) is int else 1

    def model(self) -> Vector:
        return self.wiring.checked_model(self.strategy.model())

    def recall(self, satellite: int) -> Vector:
        """The satellite's last update, from which it can rejoin. A ledger may hold only the last vectors of it."""
        update: Vector = self.wiring.first_up.copy()
        if self.ledger is not None and len(row := self.ledger.latest[satellite]) <= len(update):
            update[-len(row) :] = row
        if self.ledger is None or getattr(self.strategy, "sends_model", False):
            update[: self.wiring.length] = self.model()
        return update

    def retire(self, satellite: int) -> None:
        if self.ledger:
            self.ledger.retire(satellite)

    def state_dict(self) -> dict[str, Any]:
        return {"kept": self._keeper.save(), "version": self.version}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Take up what `state_dict` gave. Version 0.1 saved the strategy's attributes in place of `kept`."""
        restore(self, {name: value for name, value in state.items() if name != "kept"})
        if "kept" in state:
            self._keeper.restore(state["kept"])

    @property
    def ledger(self) -> UpdateTable | None:
        ledger = getattr(self.strategy, "ledger", None)
        return ledger if isinstance(ledger, UpdateTable) else None


class MessageCoordinator(Coordinator):
    """Drives any Flower strategy, unmodified. It sees a grid whose nodes are this round's cohort."""

    def __init__(
        self, strategy: Strategy, first_model: Vector, shapes: Mapping[str, tuple[int, ...]], seed: int
    ) -> None:
        super().__init__(strategy, first_model)
        self.template = ArrayRecord({name: Array(np.zeros(shape, first_model.dtype)) for name, shape in shapes.items()})
        self.vector, self.seed, self.name = first_model, seed, type(strategy).__name__
        self._told: set[str] = set()
        # Flower's strategies sleep until this many nodes are there, and a cohort will never grow.
        self._minimums = [
            {name: getattr(layer, name) for name in _MINIMUMS if hasattr(layer, name)} for layer in layers(strategy)
        ]

    def configure(self, round_number: int, cohort: list[int]) -> tuple[list[int], Vector]:
        for layer, minimums in zip(layers(self.strategy), self._minimums, strict=False):
            vars(layer).update({name: min(minimum, len(cohort)) for name, minimum in minimums.items()})
        with self._guarded(round_number):
            arrays = shaped_like(self.template, self.vector)
            messages = list(self.strategy.configure_train(round_number, arrays, ConfigRecord(), _CohortGrid(cohort)))
        asked = {message.metadata.dst_node_id: message.content for message in messages}
        vectors = [vector for content in {id(c): c for c in asked.values()}.values() for vector in self._sent(content)]
        if not vectors or asked.keys() - cohort or any(not np.array_equal(v, vectors[0], True) for v in vectors):
            raise RunError(f"Round {round_number}: {self.name} must send one and the same model to nodes of its grid.")
        self.notes = {satellite: self._note(content, round_number) for satellite, content in asked.items()}
        return [satellite for satellite in cohort if satellite in asked], vectors[0]

    def absorb(self, round_number: int, updates: Updates) -> None:
        grid, replies = _CohortGrid(updates.satellites), []
        key, weight_key = (attribute(self.strategy, *default) for default in _KEYS)
        for satellite, vector, samples, metrics in zip(*updates, updates.metrics, strict=True):
            weights = dict.fromkeys(["num-examples", weight_key], int(samples) if updates.samples.any() else 1)
            arrays = vector_records(self.template, vector, self.wiring.up_names, key)
            content = RecordDict({**arrays, "metrics": MetricRecord({**weights, **metrics})})
            asked = grid.create_message(RecordDict(), MessageType.TRAIN, satellite, group_id="")
            replies.append(Message(content, reply_to=asked))
        with self._guarded(round_number):
            model, _ = self.strategy.aggregate_train(round_number, replies)
        if model is None:
            self._warn_once(f"{self.name} made no model of some rounds' replies. It may need a larger cohort.")
        else:
            self.vector = self._vector(model)
            self.version += 1

    def model(self) -> Vector:
        return self.vector

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"vector": self.vector}

    def _sent(self, content: RecordDict) -> list[Vector]:
        if self.wiring.down_names:
            return [vectors_in(content, self.wiring.down_names)]
        return [self._vector(record) for record in content.array_records.values()]

    def _note(self, content: RecordDict, round_number: int) -> Note:
        """The config, without what the satellite knows already."""
        known = {
            "server-round": round_number,
            "satellites": getattr(self.strategy, "satellites", None),
            PROXIMAL_KEY: attribute(self.strategy, "proximal_mu"),
        }
        config = {key: value for record in content.config_records.values() for key, value in record.items()}
        note = {key: value for key, value in config.items() if value != known.get(key)}
        unread = note.keys() - {*CONFIG_KEYS, *known, KEY_CLIPPING_NORM}
        if unread and not isinstance(self.strategy, Algorithm):
            self._warn_once(
                f"{self.name} sends {listing(sorted(unread))} in its config, which local training does not read."
                " To run your own ClientApp, use `fedltsat fly`."
            )
        return note

    def _vector(self, record: ArrayRecord) -> Vector:
        shapes = {name: array.shape for name, array in self.template.items()}
        if wrong := [name for name, shape in shapes.items() if name not in record or record[name].shape != shape]:
            raise RunError(f"{self.name} gave a model that lacks {listing(wrong)}, or has another shape there.")
        return to_vector(ArrayRecord({name: record[name] for name in self.template})).astype(self.vector.dtype)

    def _warn_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            log.warning(text)

    @contextmanager
    def _guarded(self, round_number: int) -> Iterator[None]:
        """Flower's strategies log every round, and draw from the global generators."""
        logger = logging.getLogger("flwr")
        level = logger.level
        logger.setLevel(logging.WARNING)
        random.seed(f"{self.seed}/{round_number}")
        # Every node knows the seed, so a privacy wrapper's real noise must not follow from it.
        secret = self.deployed and attribute(self.strategy, "noise_multiplier")
        np.random.seed(np.frombuffer(secrets.token_bytes(64), np.uint32) if secret else [self.seed, round_number])  # noqa: NPY002
        # QFedAvg and Bulyan collect garbage for every array, which would search all of PyTorch's objects each time.
        if thaw := not gc.get_freeze_count():
            gc.freeze()
        try:
            yield
        except (AggregationError, InconsistentMessageReplies, PrivacyBudgetExhausted) as error:
            raise RunError(f"Round {round_number}: {self.name} failed: {error}") from None
        finally:
            logger.setLevel(level)
            if thaw:
                gc.unfreeze()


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
