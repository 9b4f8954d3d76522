"""Settings from Python, where an object may stand in place of a name. Each becomes a name here."""

import inspect
import sys
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import fields, replace
from datetime import date
from functools import partial
from importlib.machinery import PathFinder
from os import PathLike
from typing import Any

from fedltsat.errors import InputError
from fedltsat.files.plugins import hold, is_held
from fedltsat.settings import Settings, Value
from fedltsat.settings.scenario import PLUGIN_KEYS

_SCALARS = (bool, int, float, str)


def named(settings: Mapping[str, Any] | None) -> dict[str, Value]:
    """Plain settings. What the caller set wins over what an object brings."""
    plain: dict[str, Value] = {}
    brought: dict[str, Value] = {}
    for key, given in (settings or {}).items():
        if is_plain(value := plain_value(given)):
            plain[key] = value
        elif key in PLUGIN_KEYS:
            brought |= _settings_of(key, value)
        else:
            raise InputError(
                f"{key}: a setting cannot hold an object such as this {_name(value)}."
                f" Only these can: {', '.join(PLUGIN_KEYS)}."
            )
    return brought | plain


def plain_value(value: Any) -> Any:
    """NumPy's numbers, paths and tuples, as a scenario file would hold them."""
    np = sys.modules.get("numpy")  # Importing it would slow the answer to a mistyped setting by a third.
    if np and isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    return str(value) if isinstance(value, PathLike) else value


def is_plain(value: Any) -> bool:
    if isinstance(value, list | dict):
        return all(map(is_plain, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, (*_SCALARS, date))


def label(part: Any) -> str:
    """What a table calls an object: its class, and those of its fields that are not at their defaults."""
    values = _field_values(part) or {}
    defaults = {field.name: field.default for field in fields(part)} if values else {}
    changed = [f"{name}={value}" for name, value in values.items() if value != defaults[name]]
    return _name(part) + f"({', '.join(changed)})" * bool(changed)


def require_modules(settings: Settings, user: str) -> None:
    """Refuse objects where other processes would need them."""
    for key, value in settings.flat().items():
        if is_held(value):
            raise InputError(
                f"{key}: {user} runs in other processes, which an object of this one cannot reach. Use the local"
                f" engine, or define {value.partition(':')[2]} in a module and name it as module:Name."
            )


def _settings_of(key: str, part: Any) -> dict[str, Value]:
    if key == "task.name" and _is_task(part):
        original = _with_own_model(part)
        return {key: hold(lambda: _with_own_model(original), "Task")}
    if key == "strategy.name" and (values := _field_values(part)) is not None:
        # As a class and its arguments it is recorded in full, and can be resumed.
        arguments = {f"strategy.{name.replace('_', '-')}": value for name, value in values.items()}
        return _settings_of(key, type(part)) | arguments
    if isinstance(part, type) or inspect.isroutine(part) or isinstance(part, partial):
        return {key: (key == "strategy.name" and _built_in_name(part)) or _import_path(part) or hold(part, _name(part))}
    if key == "task.name":
        raise InputError(f"task.name: {_name(part)} is neither a fedltsat.Task nor a function that returns one.")
    return {key: hold(_class_of_copies(key, part), _name(part))}


def _is_task(part: Any) -> bool:
    from fedltsat.tasks.task import Task  # Only now, since a plan takes objects too and has no PyTorch.

    return isinstance(part, Task)


def _built_in_name(part: Any) -> str | None:
    from fedltsat.strategies.registry import BUILT_IN

    return next((name for name, kind in BUILT_IN.items() if kind is part), None)


def _with_own_model(task: Any) -> Any:
    """Training must leave the caller's model as it was."""
    return replace(task, model=deepcopy(task.model))


def _field_values(part: Any) -> dict[str, Value] | None:
    """The arguments that make an algorithm again, if they are all that there is to it."""
    from fedltsat.strategies.algorithm import Algorithm

    if not isinstance(part, Algorithm) or "__dataclass_fields__" not in vars(type(part)):
        return None
    own = {f.name for f in fields(part) if f.init} - {f.name for f in fields(Algorithm)}
    values = {name: plain_value(getattr(part, name)) for name in sorted(own) if getattr(part, name) is not None}
    if not all(isinstance(value, _SCALARS) for value in values.values()):
        return None
    try:
        return values if vars(type(part)(**values)) == vars(part) else None
    except (TypeError, ValueError):  # It has a constructor of its own, or holds arrays.
        return None


def _class_of_copies(key: str, part: Any) -> type:
    """A class that takes no arguments, and gives a copy of the object as it is now."""
    try:
        original = deepcopy(part)
    except Exception as error:
        raise InputError(f"{key}: this {_name(part)} cannot be copied: {error}. Give its class instead.") from None
    methods = {"__new__": lambda cls: deepcopy(original), "__init__": lambda self: None}
    return type(_name(part), (type(part),), methods)


def _import_path(part: Any) -> str | None:
    """`module:Name`, if another process would find the same thing there."""
    module, name = getattr(part, "__module__", "__main__"), _name(part)
    if module == "__main__" or getattr(sys.modules.get(module), name, None) is not part:
        return None
    top = module.partition(".")[0]
    return f"{module}:{name}" if top == "fedltsat" or PathFinder.find_spec(top) else None


def _name(part: Any) -> str:
    name = getattr(getattr(part, "func", part), "__name__", type(part).__name__)
    return name if name.isidentifier() else "function"
