"""From the settings to a strategy, and to the defaults that suit the task."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from flwr.serverapp.strategy import Strategy

from fedltsat.errors import InputError
from fedltsat.files.plugins import checked_arguments, load_plugin
from fedltsat.settings import Settings
from fedltsat.strategies.algorithm import Algorithm, Problem
from fedltsat.strategies.fedavg import FedAvg
from fedltsat.strategies.fedlt import FedLT
from fedltsat.strategies.fedprox import FedProx
from fedltsat.strategies.fivegcs import FiveGCS
from fedltsat.strategies.led import LED

BUILT_IN: dict[str, type[Algorithm]] = {
    "fedlt": FedLT,
    "fedavg": FedAvg,
    "fedprox": FedProx,
    "led": LED,
    "5gcs": FiveGCS,
}


def strategy_class(settings: Settings) -> type[Strategy]:
    name = settings.strategy.name
    found = BUILT_IN.get(name) or load_plugin(name, "strategy.name", settings.run.modules)
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"strategy.name: {name} is not a subclass of Flower's Strategy or of fedltsat.Algorithm.")
    if inspect.isabstract(found):
        raise InputError(f"strategy.name: {name} does not define {', '.join(sorted(found.__abstractmethods__))}.")
    return found


def make_strategy(settings: Settings, satellites: int, defaults: Mapping[str, Any] | None = None) -> Strategy:
    kind = strategy_class(settings)
    arguments = checked_arguments(kind, "strategy", settings.strategy.arguments(), defaults or {})
    try:
        strategy = kind(**arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"strategy: {kind.__name__} refuses its arguments: {error}") from None
    if isinstance(strategy, Algorithm):
        strategy.satellites = satellites
    return strategy


def satellite_half(strategy: Strategy) -> Algorithm:
    """Flower's own strategies have none. They expect plain local training, proximal if they have a `proximal_mu`."""
    return strategy if isinstance(strategy, Algorithm) else FedProx(mu=getattr(strategy, "proximal_mu", 0.0))


def derived_settings(settings: Settings, problem: Problem) -> dict[str, Any]:
    """The strategy's hyperparameters and the step size, as given or else as they suit the problem."""
    kind = strategy_class(settings)
    defaults = kind.defaults(problem) if issubclass(kind, Algorithm) else {}
    strategy = make_strategy(settings, problem.satellites, defaults)
    own = (
        {f.name for f in fields(strategy)} - {f.name for f in fields(Algorithm)}
        if isinstance(strategy, Algorithm)
        else set()
    )
    values = {name: getattr(strategy, name, None) for name in sorted(own & inspect.signature(kind).parameters.keys())}
    derived = {
        f"strategy.{k.replace('_', '-')}": v for k, v in values.items() if isinstance(v, bool | int | float | str)
    }

    step_size = problem.step_size
    if settings.solver.step_size is None and problem.convexity and settings.solver.name != "adam":
        step_size = satellite_half(strategy).default_step_size(problem) * (1 - settings.solver.momentum)
    return derived | {"solver.step-size": step_size}
