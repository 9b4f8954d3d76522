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
from fedltsat.tasks.learner import Gradient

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

    The steps act on flat vectors, not through `torch.optim`, so that several satellites can take them at once.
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
        offset = self._tensor(constant if anchor is None else constant - weight * anchor, start)
        w = self._tensor(start, start)
        direction = _direction(self.settings)
        step, pull = w.new_tensor([self.step_size * self.decay, weight])  # PyTorch would wrap a float at every use.
        for _ in range(self.steps):
            gradient = self.loss_gradient(w).add_(w * pull).add_(offset)
            w.sub_(direction(gradient) * step)
        self.gradients_taken += self.steps
        return w.cpu().numpy()

    def gradient(self, w: Vector) -> Vector:
        self.gradients_taken += 1
        return self.loss_gradient(self._tensor(w, w)).cpu().numpy()

    def _tensor(self, vector: Vector, like: Vector) -> Tensor:
        return torch.from_numpy(np.array(vector, like.dtype)).to(self.device)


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
        self.square = (1 - second) * gradient.square() + second * self.square
        return self.mean / (1 - first**self.steps) / ((self.square / (1 - second**self.steps)).sqrt() + ADAM_EPSILON)
