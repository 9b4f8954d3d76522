"""Strategies, and the local solver."""

import math
import sys
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from fedltsat.settings.sections.base import Named, Section, setting


class FedLT(Named):
    rho: float | None = setting(None, "Fed-LT's ρ. A smaller value holds satellites closer together.", gt=0)
    relaxation: PositiveFloat | Annotated[str, Field(pattern=r"^([1-9]|\d\.\d+)?N/C$")] | None = setting(
        None,
        "Factor in the update of z: 2 as published, and `N/C` for networks. A multiple such as `2N/C` also works.",
        union_mode="left_to_right",
    )
    warm_start: bool | None = setting(None, "Start local training at y. Off as published, on for networks and `adam`.")
    aggregate: Literal["mean", "median", "trimmed-mean"] = setting("mean", "How the ground combines the updates.")
    trim: float = setting(0.2, "Share that `trimmed-mean` cuts from each end.", ge=0, lt=0.5)


class FedAvg(Named):
    weighted: bool | None = setting(None, "Weigh updates by their number of samples. On for networks.")
    server_momentum: float = setting(0.0, "Momentum of the ground's step, as in FedAvgM.", ge=0, lt=1)
    server_learning_rate: float = setting(1.0, "The ground's step, as a multiple of the cohort's mean change.", gt=0)


class FedProx(FedAvg):
    mu: float | None = setting(None, "Weight of the proximal term.", ge=0)


class LED(Named):
    beta: float | None = setting(None, "Step size of the dual correction.", gt=0)


class FiveGCS(Named):
    eta: float | None = setting(None, "The ground's step size.", gt=0)
    tau: float | None = setting(None, "The dual step size.", gt=0)
    mu: float | None = setting(None, "Strong convexity of each loss: the task's, or 0.", ge=0)


class FedSat(Named):
    pass


class FedAsync(Named):
    alpha: float = setting(0.6, "Weight of a fresh update in the ground's model.", gt=0, le=1)
    exponent: float = setting(0.5, "An update of staleness τ weighs (1 + τ) to the minus this.", ge=0)
    mu: float | None = setting(None, "Weight of the proximal term.", ge=0)


class FedBuff(Named):
    buffer: int = setting(10, "Updates that the ground collects before it changes its model.", ge=1)
    server_learning_rate: float = setting(1.0, "The ground's step, as a multiple of the buffer's mean change.", gt=0)


class Scaffold(Named):
    server_learning_rate: float = setting(1.0, "The ground's step, as a multiple of the cohort's mean change.", gt=0)
    fresh_gradient: bool | None = setting(None, "Take a gradient at y for the control variate. On for `adam`.")


class FedDyn(Named):
    alpha: float | None = setting(None, "Weight of the regulariser.", gt=0)


class FedNova(Named):
    pass


class Solver(Section):
    name: Literal["gd", "sgd", "adam", "noisy-gd"] = setting("gd", "The local solver.")
    steps: int = setting(10, "Local steps in a round.", ge=1)
    epochs: int | None = setting(None, "Passes over a satellite's share in a round, in place of `steps`.", ge=1)
    step_size: float | None = setting(None, "The step size γ.", gt=0)
    decay: float = setting(0.0, "Last share of the rounds, over which the step size falls linearly.", ge=0, le=1)
    batch_size: int = setting(32, "Samples in a step of `sgd` or `adam`.", ge=1)
    momentum: float = setting(0.0, "Momentum of `sgd`. It starts afresh each round.", ge=0, lt=1)
    clip: float = setting(1.0, "`noisy-gd`: greatest norm of one sample's gradient.", gt=0)
    noise: float = setting(10.0, "`noisy-gd`: deviation of the noise, as a multiple of `clip`.", gt=0)
    delta: float = setting(1e-5, "`noisy-gd`: the δ at which ε is reported.", gt=0, lt=1)
    device: str = setting("cpu", "PyTorch device for training, such as `cuda:0`.")
    threads: int = setting(1, "PyTorch threads. Another number changes a network's rounding.", ge=1, le=1024)
    workers: int | None = setting(
        None,
        "Processes that train a cohort, in the local engine. The results are the same. Default: one a core.",
        ge=1,
        le=1024,
    )

    @property
    def can_fork(self) -> bool:
        """Neither a pool of threads nor a graphics card survives a fork."""
        return sys.platform == "linux" and self.threads == 1 and self.device == "cpu"

    @property
    def inertia(self) -> float:
        """The momentum that is in effect."""
        return self.momentum if self.name == "sgd" else 0.0

    @property
    def is_private(self) -> bool:
        return self.name == "noisy-gd"

    def batch_of(self, samples: int) -> int:
        """The samples in one step, on a share of this size."""
        return min(samples, self.batch_size) if self.name in ("sgd", "adam") else samples

    def steps_on(self, samples: int) -> int:
        if self.epochs is None:
            return self.steps
        return self.epochs * (math.ceil(samples / self.batch_of(samples)) if samples else 1)

    def reach(self, steps: int) -> float:
        """How many plain steps go as far as these do under a steady gradient. Momentum makes it more."""
        momentum = self.inertia
        return (steps - momentum * (1 - momentum**steps) / (1 - momentum)) / (1 - momentum)


# The keys of a Flower strategy's config that change the solver, as Flower's own apps spell them.
CONFIG_KEYS = {"lr": "step-size", "learning-rate": "step-size", "local-epochs": "epochs", "batch-size": "batch-size"}

# The first is the default.
STRATEGIES: dict[str, type[Named]] = {
    "fedlt": FedLT,
    "fedavg": FedAvg,
    "fedprox": FedProx,
    "led": LED,
    "5gcs": FiveGCS,
    "fedsat": FedSat,
    "fedasync": FedAsync,
    "fedbuff": FedBuff,
    "scaffold": Scaffold,
    "feddyn": FedDyn,
    "fednova": FedNova,
}
