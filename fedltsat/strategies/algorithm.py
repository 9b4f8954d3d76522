"""What an algorithm is: a ground half and a satellite half, which trade one vector each way."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from logging import INFO
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy
from flwr.serverapp.strategy.strategy_utils import sample_nodes
from flwr.supercore import log

from fedltsat.link.compressors import Vector
from fedltsat.strategies.arrays import shaped_like, to_vector
from fedltsat.strategies.update_table import UpdateTable
from fedltsat.strategies.updates import Updates

__all__ = ["Algorithm", "LocalSolver", "Problem", "State", "Updates", "declares"]


class State(NamedTuple):
    """A satellite's vectors: its model `x`, the `z` that it sends, and any more that it keeps."""

    x: Vector
    z: Vector
    extra: tuple[Vector, ...] = ()


class LocalSolver(Protocol):
    """Local training, as the settings describe it."""

    @property
    def step_size(self) -> float:
        """γ, before any decay."""

    def __call__(
        self, start: Vector, anchor: Vector | None = None, weight: float = 0.0, shift: Vector | None = None
    ) -> Vector:
        """Take the local steps from `start` on f(w) + weight/2 ‖w − anchor‖² + shift·w."""

    def gradient(self, w: Vector) -> Vector:
        """∇f(w), as the solver estimates it."""


@dataclass(frozen=True)
class Problem:
    """What defaults may depend on. The curvature bounds are those of a strongly convex task, and else 0."""

    satellites: int
    cohort: int
    steps: int
    convexity: float
    smoothness: float
    # The step size that was set, or else a network's default, and how far a round goes for a unit of gradient.
    step_size: float
    stride: float


@dataclass
class Algorithm(Strategy):
    """Write `satellite_step`, and as dataclass fields the hyperparameters.

    By default the ground sends the mean of every satellite's latest update. Override `model` and `absorb`
    for another rule. Arrays, numbers and dicts of them that you keep on `self` are checkpointed.

    The result is a Flower strategy, and also runs in an app with no orbits. There the two fields below say
    how many nodes to wait for and to sample. On a mission the schedule decides instead.
    """

    fraction_train: float = field(default=1.0, kw_only=True)
    min_available_nodes: int = field(default=2, kw_only=True)

    # True if `z` is simply the trained model, which lets `delta` feedback code it against `y`.
    sends_model: ClassVar[bool] = False
    # The names of the vectors that the ground sends, if there are several. The first is the model.
    broadcasts: ClassVar[tuple[str, ...]] = ()
    # Whether `absorb` needs a whole cohort that trained on one `y`. A class that writes its own `absorb` is taken to,
    # unless it sets this to False itself.
    needs_barrier: ClassVar[bool] = False
    # Whether `satellite_step` may be given several satellites at once, a row each. A class that writes its own
    # `satellite_step` gets one row at a time, unless it sets this to True itself.
    elementwise: ClassVar[bool] = False
    satellites: int = field(default=0, init=False, repr=False)  # N, known to both halves before they are used.

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        """Hyperparameters for this problem, where the settings give none."""
        return {}

    def default_step_size(self, problem: Problem) -> float:
        """γ for gradient descent on a strongly convex task, where the settings give none."""
        return 1 / (problem.steps * problem.smoothness)

    # The satellite half. Vectors may hold several satellites, one in each row, so keep to elementwise operations.

    def initial_state(self, model: Vector) -> State:
        return State(x=model, z=model)

    @abstractmethod
    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        """The state after a round in which the satellite received `y`."""

    # The ground half.

    def begin(self, model: Vector) -> None:
        self.ledger = UpdateTable(self.initial_state(model).z, self.satellites)

    def model(self) -> Vector:
        """The ground's model."""
        return self.ledger.mean()

    def broadcast(self) -> Vector:
        """`y`, which the ground sends."""
        return self.model()

    def absorb(self, updates: Updates) -> int | None:
        """Take in some updates. If that changes the model more or less often than once, return how often."""
        self.ledger.record(updates.satellites, updates.vectors)
        return None

    @property
    def needs_single_updates(self) -> bool:
        """False if the sum of the updates is enough. A class that writes its own ground half must say so itself."""
        return False

    # The same ground half, through Flower's Message API.

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        if not self.satellites:
            self._nodes = sorted(sample_nodes(grid, self.min_available_nodes, 0)[1])
            self.satellites = len(self._nodes)
            self.begin(to_vector(arrays))
        self._template, self._sent = arrays, self.broadcast()
        online = sorted(set(grid.get_node_ids()) & set(self._node_ids()))
        count = min(len(online), max(1, round(self.fraction_train * len(online))))
        chosen = np.random.default_rng(server_round).permutation(len(online))[:count]
        config = ConfigRecord({**config, "server-round": server_round, "satellites": self.satellites})
        content = RecordDict({"arrays": shaped_like(arrays, self._sent), "config": config})
        return [Message(content, online[at], MessageType.TRAIN) for at in sorted(chosen)]

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        number = {node: at for at, node in enumerate(self._node_ids())}
        contents = {number[reply.metadata.src_node_id]: reply.content for reply in replies if reply.has_content()}
        if answered := sorted(contents):
            vectors = np.array([to_vector(contents[at].array_records["arrays"]) for at in answered])
            samples = np.array([contents[at].metric_records["metrics"]["num-examples"] for at in answered], np.int64)
            self.absorb(Updates(answered, vectors, samples, sent=np.tile(self._sent, (len(answered), 1))))
        return shaped_like(self._template, self.model()), None

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        return []

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        return None

    def summary(self) -> None:
        for parameter in fields(self):
            if parameter.init:
                log(INFO, "\t├── %s: %s", parameter.name, getattr(self, parameter.name))

    def _node_ids(self) -> list[int]:
        """The node of each row of the ledger. On a mission a satellite's number is its node id."""
        return getattr(self, "_nodes", None) or list(range(self.satellites))


def declares(kind: type, flag: str, *methods: str) -> bool:
    """Whether a class's flag speaks of these methods as they are, with none of them rewritten since by a subclass."""
    for ancestor in kind.__mro__:
        if flag in vars(ancestor):
            return True
        if any(method in vars(ancestor) for method in methods):
            break
    return False
