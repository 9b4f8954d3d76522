"""Specifications such as `adaptive:bits=4`, which name a thing and give it numbers."""

from collections.abc import Mapping
from typing import NamedTuple

from fedltsat.errors import InputError, suggestion
from fedltsat.files.table import parse_number


class Parameter(NamedTuple):
    """A number that a specification may give. It must be whole if the default is an `int`."""

    default: float
    low: float
    high: float


def parse_spec(text: str, known: Mapping[str, Mapping[str, Parameter]], place: str) -> tuple[str, dict[str, float]]:
    """The name, and a value for each of its parameters."""
    name, _, rest = (part.strip() for part in text.partition(":"))
    if name not in known:
        raise InputError(f"{place}: {name!r} is not one of {', '.join(known)}.{suggestion(name, known)}")
    parameters = known[name]
    values: dict[str, float] = {}
    for item in filter(str.strip, rest.split(",")):
        key, _, written = (part.strip() for part in item.partition("="))
        if key not in parameters:
            takes = ", ".join(parameters) or "nothing"
            raise InputError(f"{place}: {name} takes {takes}, not {key!r}.{suggestion(key, parameters)}")
        if key in values:
            raise InputError(f"{place}: {key} is given twice.")
        default, low, high = parameters[key]
        values[key] = value = parse_number(written, place, key)
        if not low <= value <= high:
            raise InputError(f"{place}: {key}={written} is outside {low:g}..{high:g}.")
        if isinstance(default, int) and not value.is_integer():
            raise InputError(f"{place}: {key}={written} must be a whole number.")
    return name, {key: values.get(key, parameter.default) for key, parameter in parameters.items()}
