"""What an algorithm is: a ground half and a satellite half, which trade vectors."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from logging import INFO
from typing import Any, ClassVar

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MessageType, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy
from flwr.serverapp.strategy.strategy_utils import sample_nodes
from flwr.supercore import log

from fedltsat.link.compressors import Vector
from fedltsat.strategies.arrays import shaped_like, to_vector, vector_records, vectors_in
from fedltsat.strategies.local import LocalSolver, State
from fedltsat.strategies.problem import Problem
from fedltsat.strategies.update_table import UpdateTable
from fedltsat.strategies.updates import Updates, Vectors
from fedltsat.strategies.wiring import Wiring, joined, named

__all__ = ["Algorithm", "LocalSolver", "Problem", "State", "Updates", "Vectors", "declares"]


@dataclass
class Algorithm(Strategy):
    """Write `satellite_step`, and as dataclass fields the hyperparameters.

    By default the ground sends the mean of every satellite's latest update. Override `begin`, `absorb` and `model`
    for another rule. What the ground half keeps on `self` is checkpointed. The result is a Flower strategy, and also
    runs in an app with no orbits.

    Args:
        fraction_train: In an app with no orbits, the share of the nodes that train in a round. Default: 1.
        min_available_nodes: In such an app, how many nodes to wait for. They are the fleet. Default: 2.

    Attributes:
        satellites: N, known to both halves before they are used.
        broadcasts: The names of the vectors that the ground sends, if there are several. `y` is then a dict of them,
            and the first is the model.
        sends_model: True if `z`, or the first vector in it, is the trained model. Feedback then codes it against `y`.
        elementwise: True lets `satellite_step` have several satellites at once, a row each, which is faster.
        needs_barrier: False if `absorb` can take stale updates one by one, as `schedule.mode=async` needs.
        needs_single_updates: False if the sum of the updates is enough, as `uplink.sum-in-orbit` needs.

    The last three hold only for the methods of the class that sets them: a subclass that rewrites one says so anew.

    Example:
        >>> from dataclasses import dataclass
        >>> @dataclass
        ... class Cautious(fedltsat.Algorithm):
        ...     share: float = 0.5  # The setting strategy.share.
        ...
        ...     def satellite_step(self, state, y, solve):
        ...         x = solve(start=y)
        ...         return fedltsat.State(x=x, z=y + self.share * (x - y))
        >>> fedltsat.run(settings={"strategy.name": Cautious, "rounds": 2}).summary["status"]
        'done'
    """

    fraction_train: float = field(default=1.0, kw_only=True)
    min_available_nodes: int = field(default=2, kw_only=True)

    satellites: int = field(default=0, init=False, repr=False)
    broadcasts: ClassVar[tuple[str, ...]] = ()
    sends_model: ClassVar[bool] = False
    elementwise: ClassVar[bool] = False
    needs_barrier: ClassVar[bool] = False

    @classmethod
    def defaults(cls, problem: Problem) -> dict[str, Any]:
        """Hyperparameters for this problem, where the settings give none.

        Args:
            problem: Has `satellites`, `cohort`, `steps`, `step_size` and `stride`, and the loss's `convexity` and
                `smoothness`, which are 0 for a network.
        """
        return {}

    def default_step_size(self, problem: Problem) -> float:
        """γ for plain gradient descent on a strongly convex task. A run adapts it to the solver.

        Args:
            problem: As for `defaults`.
        """
        return 1 / (problem.steps * problem.smoothness)

    # The satellite half.

    def initial_state(self, model: Vector) -> State:
        """The state before the first round. It fixes which vectors `z` and `extra` hold.

        Args:
            model: The first model, as a flat vector.
        """
        return State(x=model, z=model)

    @abstractmethod
    def satellite_step(self, state: State, y: Vectors, solve: LocalSolver) -> State:
        """The state after a round in which the satellite received `y`. Each vector is an array of one row.

        Args:
            state: What the satellite kept from its last round.
            y: What the ground sent, as the link delivered it.
            solve: Trains on the satellite's own data.
        """

    # The ground half.

    def begin(self, model: Vector) -> None:
        """Set up the ground's state, from the first model.

        Args:
            model: The first model, as a flat vector.
        """
        self.ledger = UpdateTable(joined(self.initial_state(model).z), self.satellites)
        self._weights = len(model)

    def model(self) -> Vector:
        """The ground's model, which is scored and saved."""
        return self.ledger.mean()[: getattr(self, "_weights", None)]

    def broadcast(self) -> Vectors:
        """`y`, which the ground sends."""
        return named(self.ledger.mean(), self.broadcasts) if self.broadcasts else self.model()

    def absorb(self, updates: Updates) -> int | None:
        """Take in some updates. If that changes the model more or less often than once, return how often.

        Args:
            updates: A cohort's, or in `async` those that have just arrived.
        """
        self.ledger.record(updates.satellites, joined(updates.vectors))
        return None

    @property
    def needs_single_updates(self) -> bool:
        return False

    # The same ground half, through Flower's Message API.

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        if not self.satellites:
            self._nodes = sorted(sample_nodes(grid, self.min_available_nodes, 0)[1])
            self.satellites = len(self._nodes)
            self.begin(to_vector(arrays))
        self._template = arrays
        self._sent = Wiring(self, to_vector(arrays)).flat_broadcast(self.broadcast())
        online = sorted(set(grid.get_node_ids()) & set(self._node_ids()))
        count = min(len(online), max(1, round(self.fraction_train * len(online))))
        chosen = np.random.default_rng(server_round).permutation(len(online))[:count]
        config = ConfigRecord({**config, "server-round": server_round, "satellites": self.satellites})
        content = RecordDict({**vector_records(arrays, self._sent, self.broadcasts), "config": config})
        return [Message(content, online[at], MessageType.TRAIN) for at in sorted(chosen)]

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        number = {node: at for at, node in enumerate(self._node_ids())}
        contents = {number[reply.metadata.src_node_id]: reply.content for reply in replies if reply.has_content()}
        if answered := sorted(contents):
            names = Wiring(self, to_vector(self._template)).up_names
            vectors = named(np.array([vectors_in(contents[at], names) for at in answered]), names)
            metrics: list[Mapping[str, Any]] = [contents[at].metric_records["metrics"] for at in answered]
            samples = np.array([own["num-examples"] for own in metrics], np.int64)
            sent = named(np.tile(self._sent, (len(answered), 1)), self.broadcasts)
            self.absorb(Updates(answered, vectors, samples, sent=sent, metrics=metrics))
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
