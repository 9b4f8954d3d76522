"""One `satellite_step` with no data, which finds its mistakes before a run and shows what it asks of the solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fedltsat.errors import InputError
from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import Algorithm, State
from fedltsat.strategies.wiring import Wiring, named


@dataclass
class Rehearsal:
    """Stands in for the solver."""

    step_size: float = 0.1
    steps: int = 1
    reach: float = 1.0
    stride: float = 0.1
    config: Mapping[str, Any] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)

    pull: float = 0.0  # The greatest `weight`.
    gradients: int = 0  # Those taken beside the local steps.
    losses: int = 0

    def __call__(
        self, start: Vector, anchor: Vector | None = None, weight: float = 0.0, shift: Vector | None = None
    ) -> Vector:
        self.pull = max(self.pull, float(weight))
        return start - self.stride

    def gradient(self, w: Vector) -> Vector:
        self.gradients += 1
        return np.ones_like(w)

    def loss(self, w: Vector) -> float:
        self.losses += 1
        return 1.0


def rehearse(algorithm: Algorithm, model: Vector) -> Rehearsal:
    """Raises InputError if the step returns what cannot be sent or kept."""
    wiring, solve = Wiring(algorithm, model), Rehearsal()
    state = State(*wiring.fields(wiring.start(wiring.first_down, wiring.first_up)[None]))
    try:
        with np.errstate(all="ignore"):
            after = algorithm.satellite_step(state, named(wiring.first_down[None].copy(), wiring.down_names), solve)
    except InputError:
        raise
    except Exception:
        return solve  # The made-up numbers may be at fault. If not, the real step raises it again.
    wiring.rows(after, 1, "satellite_step")
    wiring.checked_metrics(solve.metrics)
    return solve
