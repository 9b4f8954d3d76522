"""All that an object holds, as the plain values and arrays of a checkpoint, and back.

Nothing is unpickled. The values go back into an object that was built afresh. A part that this one lacks is made,
without running its code, only if the object's own modules or one of `TRUSTED` define its class.
"""

import inspect
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from enum import Enum
from logging import Logger
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from fedltsat.errors import InputError, log
from fedltsat.files.forms import FORMS, form_name, type_named

TRUSTED = ("fedltsat.", "flwr.", "torch.optim.", "torch.nn.modules.")
_CONTAINERS: dict[str, Any] = {
    kind.__name__: kind for kind in (list, tuple, set, frozenset, deque, dict, OrderedDict, Counter, defaultdict)
}
_FACTORIES = _CONTAINERS | {"int": int, "float": float}
_IMMUTABLE_TYPE = 1 << 8  # Python's flag on a class that is written in C.


class Keeper:
    """Saves and restores one object. Make it before the first round, so that it learns what the constructor provides.

    It warns of whatever cannot be kept, as soon as it meets it. `leaves` are further types to pass on as they are.
    """

    def __init__(self, target: object, leaves: tuple[type, ...] = ()) -> None:
        self.target, self.leaves = target, (type(None), bool, int, float, str, bytes, *leaves)
        self.modules = {kind.__module__ for kind in type(target).__mro__} - {"builtins", "abc"}
        self.classes: dict[str, type] = {_name(SimpleNamespace): SimpleNamespace}
        self.fixtures: list[object] = []  # Functions and their like, which a fresh object has too.
        self.lost: set[str] = set()
        self._learning = True
        self.save()
        self._learning = False
        self.lost.clear()  # The first checkpoint says it again, for the run's summary.

    def save(self) -> Any:
        self._seen: dict[int, tuple[int, object]] = {}
        saved, self._seen = self._save(self.target, type(self.target).__name__), {}
        return saved

    def restore(self, saved: Any) -> None:
        self._made: dict[int, Any] = {}
        self._filled: set[int] = set()
        self._restore(saved, self.target)
        self._made = {}

    def _save(self, value: Any, place: str) -> Any:
        """A leaf as it is, or a list of the kind, a number and the contents. An object met again is its number."""
        if type(value) in self.leaves or (isinstance(value, np.generic) and value.dtype.kind in "biuf"):
            return value
        if id(value) in self._seen:
            return ["again", self._seen[id(value)][0]]
        number = len(self._seen)
        self._seen[id(value)] = number, value  # Held, so that its id is not used again.
        kind, *contents = self._contents(value, place)
        return [kind, number, *contents]

    def _contents(self, value: Any, place: str) -> list[Any]:
        kind: Any = type(value)
        if kind is np.ndarray and value.dtype.kind in "biuf":
            return ["array", value]
        if (form := form_name(kind)) and not (kind is np.ndarray and value.dtype.names):
            return ["form", form, self._save(FORMS[form].plain(value), place)]
        if kind in _CONTAINERS.values():
            items = [part for pair in value.items() for part in pair] if isinstance(value, dict) else value
            extra: Any = value.default_factory if kind is defaultdict else getattr(value, "maxlen", None)
            extra = extra.__name__ if extra in _FACTORIES.values() else self._save(extra, place)
            return ["container", kind.__name__, extra, [self._save(item, place) for item in items]]
        if isinstance(value, Enum) and self._can_make(kind):
            return ["member", _name(kind), value.name]
        if value is self.target or (_is_plain_object(value) and self._can_make(kind)):
            items = [self._save(item, place) for item in (value if isinstance(value, tuple) else ())]
            attributes = {name: self._save(item, f"{place}.{name}") for name, item in _attributes(value).items()}
            return ["object", _name(kind), items, attributes]
        return ["fixture", self._fixture(value, place)]

    def _fixture(self, value: object, place: str) -> int | None:
        if self._learning:
            self.fixtures.append(value)
        at = next((at for at, fixture in enumerate(self.fixtures) if fixture is value), None)
        if (at is None or _has_state(value)) and place not in self.lost:
            self.lost.add(place)
            log.warning(
                f"A checkpoint cannot keep {place}, which holds a {type(value).__name__}."
                " A resumed run would start it afresh."
            )
        return at

    def _can_make(self, kind: type) -> bool:
        if self._learning:
            self.classes[_name(kind)] = kind
        return self._class(_name(kind)) is kind

    def _class(self, name: str) -> Any:
        module, _, path = name.partition(":")
        found: Any = self.classes.get(name)
        if found is None and (module in self.modules or module.startswith(TRUSTED)):
            found = sys.modules.get(module)
            for part in path.split("."):
                found = getattr(found, part, None)
        return found if isinstance(found, type) and _name(found) == name and not hasattr(found, "__del__") else None

    def _restore(self, saved: Any, fresh: Any = None) -> Any:
        if type(saved) is not list:
            return saved
        match saved:
            case ["again", number]:
                value = self._made[number]
            case ["array", number, array]:
                value = array
            case ["form", number, name, contents] if name in FORMS:
                kind = type_named(name)
                value = FORMS[name].rebuild(kind, self._restore(contents), self._to_fill(fresh, kind))
            case ["container", number, name, extra, items]:
                value = self._container(number, _CONTAINERS[name], extra, items, fresh)
            case ["member", number, name, member]:
                value = self._needed_class(name)[member]
            case ["object", number, name, items, attributes]:
                value = self._object(number, name, items, attributes, fresh)
            case ["fixture", number, at]:
                value = fresh if at is None or at >= len(self.fixtures) else self.fixtures[at]
            case _:
                raise InputError("The checkpoint holds a value that this version does not read. Upgrade fedltsat.")
        self._made[number] = value
        return value

    def _to_fill(self, fresh: Any, kind: type) -> Any:
        """The constructor's object is filled in where it can be, since a function may refer to it."""
        if type(fresh) is not kind or id(fresh) in self._filled:
            return None
        self._filled.add(id(fresh))
        return fresh

    def _container(self, number: int, kind: Any, extra: Any, saved: list[Any], fresh: Any) -> Any:
        if kind in (tuple, frozenset):
            return kind(map(self._restore, saved))
        extra = _FACTORIES[extra] if isinstance(extra, str) else self._restore(extra)
        value = self._to_fill(fresh, kind)
        if value is None or (kind is deque and value.maxlen != extra):
            value = deque(maxlen=extra) if kind is deque else kind()
        self._made[number], before = value, value.copy()
        value.clear()
        if not isinstance(value, dict):
            (value.update if kind is set else value.extend)([self._restore(item) for item in saved])
            return value
        for key, item in zip(map(self._restore, saved[::2]), saved[1::2], strict=True):
            value[key] = self._restore(item, before.get(key))
        if isinstance(value, defaultdict):
            value.default_factory = extra
        return value

    def _object(self, number: int, name: str, items: list[Any], attributes: dict[str, Any], fresh: Any) -> Any:
        kind: Any = type(self.target) if number == 0 else self._needed_class(name)
        if tuple in kind.__mro__:
            value: Any = tuple.__new__(kind, [self._restore(item) for item in items])
        elif (value := self._to_fill(fresh, kind)) is None:
            value = SimpleNamespace() if kind is SimpleNamespace else object.__new__(kind)
        self._made[number], before = value, _attributes(value)
        for attribute, item in attributes.items():
            object.__setattr__(value, attribute, self._restore(item, before.get(attribute)))
        return value

    def _needed_class(self, name: str) -> Any:
        if (kind := self._class(name)) is None:
            raise InputError(f"The checkpoint holds a {name}, a class that is no longer defined.")
        return kind


def _name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def _attributes(value: object) -> dict[str, Any]:
    members = (item for kind in type(value).__mro__[:-1] for item in vars(kind).items())
    slots = [name for name, member in members if inspect.ismemberdescriptor(member) and not name.startswith("__")]
    return {name: getattr(value, name) for name in slots if hasattr(value, name)} | getattr(value, "__dict__", {})


def _is_plain_object(value: object) -> bool:
    """Whether its attributes are all that there is to it, which is not so if a class of it is written in C."""
    bases = [base for base in type(value).__mro__ if base not in (object, tuple, SimpleNamespace)]
    native = any(base.__flags__ & _IMMUTABLE_TYPE or inspect.isbuiltin(vars(base).get("__new__")) for base in bases)
    return not native and not isinstance(value, Logger)


def _has_state(value: object) -> bool:
    if callable(value) or isinstance(value, ModuleType | Logger | range | slice | np.dtype):
        return False
    return type(value).__module__ not in ("_thread", "re") and _name(type(value)) not in ("torch:dtype", "torch:device")
