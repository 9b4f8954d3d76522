"""Local training: gradient descent, SGD with momentum and Adam. Noisy descent differs only in its gradient."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from pydantic import ValidationError
from torch import Tensor

from fedltsat.errors import InputError
from fedltsat.link.compressors import Vector
from fedltsat.settings.sections.learning import CONFIG_KEYS, Solver
from fedltsat.tasks.learner import ArrayGradient, Gradient

ADAM_BETAS = (0.9, 0.999)
ADAM_EPSILON = 1e-8


def decay_factor(solver: Solver, round_number: int, rounds: int) -> float:
    """1, until the last `decay` of the rounds. Then it falls in a line toward 0."""
    return min(1.0, max(1, rounds - round_number + 1) / (solver.decay * rounds)) if solver.decay else 1.0


def configured(solver: Solver, config: Mapping[str, Any]) -> Solver:
    """The solver, with what a strategy's config changes in it for one round."""
    if not (changes := {CONFIG_KEYS[key]: value for key, value in config.items() if key in CONFIG_KEYS}):
        return solver
    try:
        return Solver.model_validate(solver.model_dump(by_alias=True) | changes)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"solver.{fault['loc'][0]} to {fault['input']!r}: {fault['msg']}"
        raise InputError(f"The strategy's config sets {cause}.") from None


@dataclass
class LocalTraining:
    """The `solve` that an algorithm's satellite half is given. Vectors have a row for each satellite.

    The steps act on flat arrays or tensors, not through `torch.optim`, so several satellites can take them at once.
    Momentum starts afresh each round, since the objective has moved.
    """

    settings: Solver
    step_size: float
    decay: float
    loss_gradient: Gradient
    device: torch.device
    gradients_taken: int = 0
    steps: int = 0  # Default: the settings'.
    config: Mapping[str, Any] = field(default_factory=dict)
    loss: Callable[[Vector], float] = lambda w: float("nan")
    metrics: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.steps = self.steps or self.settings.steps

    @property
    def reach(self) -> float:
        return self.settings.reach(self.steps)

    @property
    def stride(self) -> float:
        return self.step_size * self.decay * self.reach

    def __call__(
        self, start: Vector, anchor: Vector | None = None, weight: float = 0.0, shift: Vector | None = None
    ) -> Vector:
        # weight·(w − anchor) + shift is weight·w plus a constant.
        constant = np.zeros_like(start) if shift is None else shift
        offset: Any = np.array(constant if anchor is None else constant - weight * anchor, start.dtype)
        w: Any = np.array(start, ndmin=2)
        factors: Any = np.array([self.step_size * self.decay, weight], start.dtype)  # PyTorch would wrap a float anew.
        gradient_at: Any = self.loss_gradient
        if isinstance(gradient_at, ArrayGradient):
            gradient_at = gradient_at.of_arrays
        else:
            offset, w, factors = map(self._tensor, (offset, w, factors))
        direction, (step, pull) = _direction(self.settings), factors
        for _ in range(self.steps):
            gradient = gradient_at(w)
            gradient += w * pull
            gradient += offset
            w -= direction(gradient) * step
        self.gradients_taken += self.steps
        return np.asarray(w.cpu().numpy() if isinstance(w, Tensor) else w).reshape(start.shape)

    def gradient(self, w: Vector) -> Vector:
        self.gradients_taken += 1
        return self.loss_gradient(self._tensor(np.array(w, ndmin=2))).cpu().numpy().reshape(w.shape)

    def _tensor(self, vector: Vector) -> Tensor:
        return torch.from_numpy(vector).to(self.device)


def _direction(solver: Solver) -> Callable[[Tensor], Tensor]:
    """From each gradient in turn to the direction of that step."""
    if solver.name == "adam":
        return _Adam()
    return _Momentum(solver.momentum) if solver.name == "sgd" and solver.momentum else lambda gradient: gradient


@dataclass
class _Momentum:
    momentum: float
    velocity: Tensor | float = 0.0

    def __call__(self, gradient: Tensor) -> Tensor:
        self.velocity = gradient + self.momentum * self.velocity
        return self.velocity


@dataclass
class _Adam:
    mean: Tensor | float = 0.0
    square: Tensor | float = 0.0
    steps: int = 0

    def __call__(self, gradient: Tensor) -> Tensor:
        first, second = ADAM_BETAS
        self.steps += 1
        self.mean = (1 - first) * gradient + first * self.mean
        self.square = (1 - second) * gradient**2 + second * self.square
        return self.mean / (1 - first**self.steps) / ((self.square / (1 - second**self.steps)) ** 0.5 + ADAM_EPSILON)
