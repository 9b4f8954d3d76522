"""From the settings to a strategy, and to the defaults that suit the task."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from flwr.serverapp.strategy import Strategy

from fedltsat.errors import InputError
from fedltsat.files.plugins import checked_arguments, load_plugin
from fedltsat.settings import Settings
from fedltsat.strategies.algorithm import Algorithm, Problem, declares
from fedltsat.strategies.coordinator import uses_messages
from fedltsat.strategies.fedasync import FedAsync
from fedltsat.strategies.fedavg import FedAvg
from fedltsat.strategies.fedbuff import FedBuff
from fedltsat.strategies.fedlt import FedLT
from fedltsat.strategies.fedprox import FedProx
from fedltsat.strategies.fedsat import FedSat
from fedltsat.strategies.fivegcs import FiveGCS
from fedltsat.strategies.led import LED

BUILT_IN: dict[str, type[Algorithm]] = {
    "fedlt": FedLT,
    "fedavg": FedAvg,
    "fedprox": FedProx,
    "led": LED,
    "5gcs": FiveGCS,
    "fedsat": FedSat,
    "fedasync": FedAsync,
    "fedbuff": FedBuff,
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


def needs_barrier(kind: type[Strategy]) -> bool:
    """Flower's strategies aggregate whole rounds. An algorithm says which it does."""
    if not issubclass(kind, Algorithm) or uses_messages(kind):
        return True
    return kind.needs_barrier or not declares(kind, "needs_barrier", "absorb")


def needs_single_updates(strategy: Strategy) -> bool:
    """Whether the ground must see each update by itself, and not only their sum."""
    kind = type(strategy)
    if not isinstance(strategy, Algorithm) or uses_messages(kind):
        return True
    return strategy.needs_single_updates or not declares(kind, "needs_single_updates", "absorb", "model", "broadcast")


def require_asynchronous(settings: Settings) -> None:
    """Refuse a strategy that cannot take updates one by one, in any order."""
    kind = strategy_class(settings)
    if needs_barrier(kind):
        able = ", ".join(name for name, other in BUILT_IN.items() if not needs_barrier(other))
        own = settings.strategy.is_plugin and issubclass(kind, Algorithm) and not uses_messages(kind)
        cure = " If its `absorb` can take stale updates one by one, give it `needs_barrier = False`." if own else ""
        raise InputError(
            f"schedule.mode is async, but strategy {settings.strategy.name} needs a barrier: it waits for a whole"
            f" cohort. Use schedule.mode=sync, or one of {able}.{cure}"
        )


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
