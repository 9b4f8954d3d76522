"""An object's saved attributes, and putting them back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Attributes:
    """The saved attributes of an object. They are put back into one that is built afresh, never unpickled."""

    values: dict[str, Any]


def restore(target: object, saved: Mapping[str, Any]) -> None:
    """Set the target's attributes. One that was an object is filled in, if the target has it."""
    for name, value in saved.items():
        if _is_plain(value):
            vars(target)[name] = value
        elif isinstance(value, Attributes) and hasattr(getattr(target, name, None), "__dict__"):
            restore(getattr(target, name), value.values)


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list | tuple | set):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, Attributes)
