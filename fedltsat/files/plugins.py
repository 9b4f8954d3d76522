"""Users' own parts, named as `module:attribute`. One that lives in no module is held here, and named alike."""

import importlib
import inspect
import re
import sys
import uuid
from collections.abc import Callable, Mapping
from typing import Any

from fedltsat.errors import InputError, suggestion

_HELD_MODULE = re.compile(r"\bin_memory_[0-9a-f]{8}:")
_held: dict[str, Any] = {}


def hold(part: Any, name: str) -> str:
    """A reference that stands for the part in this process. It is new each time, since a cell may have changed."""
    reference = f"in_memory_{uuid.uuid4().hex[:8]}:{name}"
    _held[reference] = part
    return reference


def is_held(value: object) -> bool:
    return isinstance(value, str) and _HELD_MODULE.search(value) is not None


def plain_name(text: str) -> str:
    """The text, with a held part called by its name alone."""
    return _HELD_MODULE.sub("", text)


def load_plugin(reference: str, key: str, folder: str | None) -> Any:
    """Import what `reference` names. An error inside the user's module keeps its traceback."""
    module_name, _, attribute = reference.partition(":")
    if reference in _held:
        return _held[reference]
    if is_held(reference):
        raise InputError(
            f"{key}: {attribute} was given as an object, which only the Python process that began the run has."
            " To resume or repeat a run elsewhere, define it in a module, and start anew with module:Name."
        )
    if folder and folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"{key}: cannot import {module_name}: {error}. Looked in {folder} and in installed packages."
        ) from None
    if not hasattr(module, attribute):
        raise InputError(f"{key}: {module_name} has no {attribute}.{suggestion(attribute, dir(module))}")
    return getattr(module, attribute)


def checked_arguments(
    function: Callable[..., Any], section: str, given: Mapping[str, Any], offered: Mapping[str, Any]
) -> dict[str, Any]:
    """All that the user gave, and whichever of `offered` the function names."""
    parameters = inspect.signature(function).parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
    keys = {name: f"{section}.{name.replace('_', '-')}" for name in [*named, *given]}
    title = getattr(function, "__name__", section)
    for name in given:
        if name not in named and not takes_any:
            hint = suggestion(keys[name], (keys[other] for other in named))
            raise InputError(f"{keys[name]}: {title} takes no such argument.{hint}")
        default = named[name].default if name in named else None
        if isinstance(default, int | float) and not isinstance(given[name], int | float):
            raise InputError(f"{keys[name]}: {given[name]!r} is not like {title}'s default, {default!r}.")
    arguments = {name: value for name, value in offered.items() if name in named} | dict(given)
    for name, parameter in named.items():
        if name not in arguments and parameter.default is parameter.empty:
            raise InputError(f"{keys[name]}: {title} needs this setting.")
    return arguments
