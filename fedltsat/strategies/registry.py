"""From the settings to a strategy, and to the defaults that suit the task."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from flwr.serverapp.strategy import Strategy

from fedltsat.errors import InputError, log
from fedltsat.files.plugins import checked_arguments, load_plugin, plain_name
from fedltsat.link.compressors import Vector
from fedltsat.settings import Settings
from fedltsat.strategies.algorithm import Algorithm, Problem, declares
from fedltsat.strategies.coordinator import uses_messages
from fedltsat.strategies.fedasync import FedAsync
from fedltsat.strategies.fedavg import FedAvg
from fedltsat.strategies.fedbuff import FedBuff
from fedltsat.strategies.feddyn import FedDyn
from fedltsat.strategies.fedlt import FedLT
from fedltsat.strategies.fednova import FedNova
from fedltsat.strategies.fedprox import FedProx
from fedltsat.strategies.fedsat import FedSat
from fedltsat.strategies.fivegcs import FiveGCS
from fedltsat.strategies.flower import TREES, WRAPPED_BY_DEFAULT, attribute, client_for, split_arguments
from fedltsat.strategies.led import LED
from fedltsat.strategies.rehearsal import rehearse
from fedltsat.strategies.scaffold import Scaffold
from fedltsat.strategies.step_size import convex_step_size

BUILT_IN: dict[str, type[Algorithm]] = {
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


def strategy_class(settings: Settings) -> type[Strategy]:
    return _class_named(settings.strategy.name, "strategy.name", settings)


def _class_named(name: str, key: str, settings: Settings) -> type[Strategy]:
    found = BUILT_IN.get(name) or load_plugin(name, key, settings.run.modules)
    place = f"{key}: {plain_name(name)}"
    if hasattr(found, "configure_fit"):
        raise InputError(
            f"{place} is written for Flower's older API. Name its twin in flwr.serverapp.strategy,"
            " or run it in its own app with `fedltsat fly`."
        )
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"{place} is not a subclass of Flower's Strategy or of fedltsat.Algorithm.")
    if inspect.isabstract(found):
        raise InputError(f"{place} does not define {', '.join(sorted(found.__abstractmethods__))}.")
    if issubclass(found, TREES):
        raise InputError(
            f"{place} joins XGBoost's trees, and a task has weights. Run it in its own app with `fedltsat fly`."
        )
    return found


def make_strategy(settings: Settings, satellites: int, defaults: Mapping[str, Any] | None = None) -> Strategy:
    offered = {
        "num_sampled_clients": settings.schedule.cohort_of(satellites),
        "client_learning_rate": settings.solver.step_size,
    }
    strategy = _make(strategy_class(settings), settings.strategy.arguments(), offered | {**(defaults or {})}, settings)
    if isinstance(strategy, Algorithm):
        strategy.satellites = satellites
    return strategy


def _make(kind: type[Strategy], given: dict[str, Any], offered: dict[str, Any], settings: Settings) -> Strategy:
    """A wrapper's `strategy` argument names the strategy inside it, which gets the arguments that are left."""
    own, others = split_arguments(kind, given)
    if others is not None:
        name = str(own.get("strategy", WRAPPED_BY_DEFAULT))
        if ":" not in name or issubclass(inner := _class_named(name, "strategy.strategy", settings), Algorithm):
            raise InputError(f"strategy.strategy: name one of Flower's kind, such as {WRAPPED_BY_DEFAULT}, not {name}.")
        own["strategy"] = _make(inner, others, offered, settings)
    arguments = checked_arguments(kind, "strategy", own, offered)
    try:
        return kind(**arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"strategy: {kind.__name__} refuses its arguments: {error}") from None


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


def satellite_half(strategy: Strategy, private: bool = False) -> Algorithm:
    """Flower's own strategies have none. `private` says that the solver promises differential privacy."""
    return strategy if isinstance(strategy, Algorithm) else client_for(strategy, private)


def derived_settings(settings: Settings, problem: Problem, model: Vector) -> dict[str, Any]:
    """The strategy's hyperparameters and the step size, as given or else as they suit the problem.

    It also refuses a strategy that cannot run with the other settings.
    """
    kind, solver = strategy_class(settings), settings.solver
    defaults = kind.defaults(problem) if issubclass(kind, Algorithm) else {"client_learning_rate": problem.step_size}
    strategy = make_strategy(settings, problem.satellites, defaults)
    derived = {f"strategy.{name.replace('_', '-')}": value for name, value in _hyperparameters(kind, strategy).items()}
    half = satellite_half(strategy, solver.is_private)
    rehearsal = rehearse(half, model)
    _check_fit(settings, strategy, reads_loss=rehearsal.losses > 0)

    step_size = problem.step_size
    if solver.step_size is None and problem.convexity:
        step_size = convex_step_size(solver, problem, half.default_step_size(problem), rehearsal.pull)
    return derived | {"solver.step-size": step_size}


def _hyperparameters(kind: type, strategy: Strategy) -> dict[str, Any]:
    if not isinstance(strategy, Algorithm):
        return {}
    own = {f.name for f in fields(strategy)} - {f.name for f in fields(Algorithm)}
    names = sorted(own & inspect.signature(kind).parameters.keys())
    values = {name: getattr(strategy, name, None) for name in names}
    return {name: value for name, value in values.items() if isinstance(value, bool | int | float | str)}


def _check_fit(settings: Settings, strategy: Strategy, reads_loss: bool) -> None:
    name = plain_name(settings.strategy.name)
    if settings.uplink.sum_in_orbit and needs_single_updates(strategy):
        own = settings.strategy.is_plugin and isinstance(strategy, Algorithm) and not uses_messages(type(strategy))
        cure = " If their sum is enough, give it `needs_single_updates = False`." if own else ""
        raise InputError(
            f"uplink.sum-in-orbit sends the ground only sums, but strategy {name} needs single updates with these"
            f" settings. Turn it off, or use another strategy.{cure}"
        )
    if reads_loss and settings.solver.is_private:
        raise InputError(f"solver.name: noisy-gd cannot protect the loss that strategy {name} reads from the data.")
    clips_on_board = "ClientSide" in type(strategy).__name__ and attribute(strategy, "noise_multiplier")
    if clips_on_board and settings.uplink.compresses:
        log.warning(
            f"{type(strategy).__name__} clips on board, and compression can then lengthen an update, which weakens"
            " its privacy. Set uplink.compressor=none, or clip on the ground."
        )
