"""Flower's own strategies: building them from settings, and the satellite half that they expect of a ClientApp."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from flwr.serverapp import strategy as shipped
from flwr.serverapp.strategy import Strategy
from flwr.supercore.differential_privacy import KEY_CLIPPING_NORM, KEY_NORM_BIT

from fedltsat.link.compressors import Vector
from fedltsat.strategies.algorithm import LocalSolver, State
from fedltsat.strategies.fedavg import FedAvg

PROXIMAL_KEY, LOSS_KEY = "proximal-mu", "train_loss"
WRAPPED_BY_DEFAULT = "flwr.serverapp.strategy:FedAvg"
TREES = (shipped.FedXgbBagging, shipped.FedXgbCyclic)


@dataclass
class FlowerClient(FedAvg):
    """Plain local training, with the proximal term and the clipping that the config asks for."""

    mu: float = 0.0  # Where the config has none.
    loss_key: str | None = None  # Under which to report the loss of the model that was received.
    reports_clipping: bool = False
    elementwise = False

    def satellite_step(self, state: State, y: Vector, solve: LocalSolver) -> State:
        if self.loss_key:
            solve.metrics[self.loss_key] = solve.loss(y)
        z = x = solve(start=y, anchor=y, weight=solve.config.get(PROXIMAL_KEY, self.mu))
        if (limit := solve.config.get(KEY_CLIPPING_NORM)) is not None:
            norm = float(np.linalg.norm(x - y))
            z = y + (x - y) * (limit / norm) if norm > limit else x
            if self.reports_clipping:
                solve.metrics[KEY_NORM_BIT] = int(norm > limit)
        return State(x=x, z=z)


def client_for(strategy: Strategy, private: bool) -> FlowerClient:
    """A metric costs bytes, and a loss costs a pass over the data too, so each goes only where it may be read.

    With `private` training, a loss is sent only if the strategy names it.
    """
    homes = {layer.aggregate_train.__module__.partition(".")[0] for layer in layers(strategy)}
    own_rule = bool(homes - {"flwr", "fedltsat"})
    return FlowerClient(
        mu=attribute(strategy, "proximal_mu", 0.0),
        loss_key=attribute(strategy, "train_loss_key", LOSS_KEY if own_rule and not private else None),
        reports_clipping=own_rule or attribute(strategy, "target_clipped_quantile") is not None,
    )


def layers(strategy: Any) -> Iterator[Any]:
    """The strategy, then the one that it wraps, and so on."""
    while isinstance(strategy, Strategy):
        yield strategy
        strategy = getattr(strategy, "strategy", None)


def attribute(strategy: Strategy, name: str, default: Any = None) -> Any:
    return next((getattr(layer, name) for layer in layers(strategy) if hasattr(layer, name)), default)


def split_arguments(kind: type, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The class's own arguments, and if it wraps a strategy, the others."""
    parameters = inspect.signature(kind).parameters
    inner = parameters.get("strategy")
    if inner is None or ("strategy" not in given and inner.default is not inner.empty):
        return dict(given), None
    # A misspelt argument stays with the wrapper, which can then say what was meant.
    own = {name: value for name, value in given.items() if get_close_matches(name, parameters, cutoff=0.85)}
    return own, {name: value for name, value in given.items() if name not in own}
