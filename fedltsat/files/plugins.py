"""Users' own parts, named as `module:attribute`. One that lives in no module is held here, and named alike."""

import importlib
import inspect
import re
import sys
import uuid
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fedltsat.errors import InputError, suggestion
from fedltsat.files.structured import parse_literal

_HELD_MODULE = re.compile(r"\bin_memory_[0-9a-f]{8}:")
_held: dict[str, Any] = {}
_PART = re.compile(r"\s*([^\W\d][\w.]*:[^\W\d]\w*)\s*(?::(.*))?", re.DOTALL)
Part = TypeVar("Part")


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


def names_part(value: object) -> bool:
    """Whether it has the form `module:Class` or `module:Class:key=value,key=value`."""
    return _PART.fullmatch(str(value)) is not None


def make_part(
    text: str, base: type[Part], key: str, folder: str | None, arguments: Mapping[str, Any] | None = None
) -> Part:
    """An object of the subclass of `base` that the text names, with the text's arguments and these."""
    reference, given = _split_part(text, key)
    if twice := sorted(given.keys() & (arguments or {}).keys()):
        raise InputError(f"{key}: {twice[0]} is given twice, here and as a setting of its own.")
    kind = load_plugin(reference, key, folder)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{key}: {plain_name(reference)} is not a subclass of fedltsat.{base.__name__}.")
    if inspect.isabstract(kind):
        missing = ", ".join(sorted(getattr(kind, "__abstractmethods__", ())))
        raise InputError(f"{key}: {kind.__name__} does not define {missing}.")
    checked = checked_arguments(kind, key.partition(".")[0], {**given, **(arguments or {})}, {})
    try:
        return kind(**checked)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {kind.__name__} refuses its arguments: {error}") from None


def _split_part(text: str, key: str) -> tuple[str, dict[str, Any]]:
    if (match := _PART.fullmatch(text)) is None:
        raise InputError(f"{key}: write {text!r} as module:Class, or as module:Class:key=value,key=value.")
    arguments: dict[str, Any] = {}
    for item in filter(str.strip, re.split(r",(?![^\[]*\])", match[2] or "")):
        name, equals, value = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if not (name.isidentifier() and equals) or name in arguments:
            raise InputError(f"{key}: write each argument once, as in {match[1]}:key=value, and not {item!r}.")
        arguments[name] = parse_literal(value)
    return match[1], arguments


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
