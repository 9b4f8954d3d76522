"""What the satellite half of an algorithm is given."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from fedltsat.link.compressors import Vector
from fedltsat.strategies.updates import Vectors


class State(NamedTuple):
    """A satellite's vectors, which it keeps between rounds. Each has the model's length.

    Args:
        x: Its model.
        z: What it sends: one vector, or a dict of them by name. Each has its own compression and feedback.
        extra: Any more that it keeps. Default: none.

    Example:
        >>> import numpy as np
        >>> model = np.zeros(3)
        >>> list(fedltsat.State(x=model, z={"model": model, "control": 0 * model}).z)
        ['model', 'control']
    """

    x: Vector
    z: Vectors
    extra: tuple[Vector, ...] = ()


class LocalSolver(Protocol):
    """Local training on one satellite's loss f, as the `solver.*` settings describe it.

    Attributes:
        step_size: γ, before any decay.
        steps: K, the steps in one call. With `solver.epochs` it differs between satellites.
        reach: How many plain steps go as far as those K. Momentum makes it more than K.
        stride: How far one call moves under a steady gradient of 1: γ × reach, with the decay.
        config: What a strategy's `configure_train` sent beside the model.
        metrics: Put numbers here to send them with the update. They are charged, and arrive as `Updates.metrics`.

    Example:
        >>> def satellite_step(self, state, y, solve):
        ...     solve.metrics["loss"] = solve.loss(y)
        ...     x = solve(start=y, anchor=y, weight=0.1)
        ...     return fedltsat.State(x=x, z=x)
    """

    @property
    def step_size(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def reach(self) -> float: ...
    @property
    def stride(self) -> float: ...
    @property
    def config(self) -> Mapping[str, Any]: ...
    @property
    def metrics(self) -> dict[str, Any]: ...

    def __call__(
        self, start: Vector, anchor: Vector | None = None, weight: float = 0.0, shift: Vector | None = None
    ) -> Vector:
        """Take the local steps on f(w) + weight/2 ‖w − anchor‖² + shift·w, and return where they end.

        Args:
            start: Where they begin.
            anchor: The point that they are pulled toward. Default: 0.
            weight: The strength of that pull. Default: 0.
            shift: A vector that is added to every gradient. Default: none.
        """

    def gradient(self, w: Vector) -> Vector:
        """∇f(w), as the solver estimates it.

        Args:
            w: The weights at which to take it.
        """

    def loss(self, w: Vector) -> float:
        """f(w), over all of the satellite's data. It is not for an `elementwise` algorithm.

        Args:
            w: The weights at which to take it.
        """
