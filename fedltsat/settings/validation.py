"""From dotted keys and loose values to checked settings, or to one clear error."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, get_args

from pydantic import ValidationError

from fedltsat.errors import InputError, suggestion
from fedltsat.files.plugins import names_part
from fedltsat.files.structured import parse_literal
from fedltsat.settings.schema import NAMED, PLAIN, Settings, all_keys, full_key, keys_of
from fedltsat.settings.sections.base import Plugin, Section, Value

_REFERENCE = re.compile(r"[^\W\d]\w*(\.\w+)*:\w+")


def validate(values: Mapping[str, Value], places: Mapping[str, str] | None = None) -> Settings:
    """Check every value. `places` says where each key was written, for the error's sake."""

    def refuse(key: str, cause: str) -> InputError:
        place = (places or {}).get(key)
        return InputError(f"{place}: {key} {cause}" if place else f"{key} {cause}")

    models: dict[str, type[Section]] = dict(PLAIN)
    given: dict[str, dict[str, Value]] = {section: {} for section in [*PLAIN, *NAMED]}
    for section, choices in NAMED.items():
        name = given[section]["name"] = str(values.get(f"{section}.name", next(iter(choices))))
        if name not in choices and not _REFERENCE.fullmatch(name):
            offer = f"{', '.join(choices)} or module:name.{suggestion(name, choices)}"
            raise refuse(f"{section}.name", f"is {name!r}, but must be {offer}")
        models[section] = choices.get(name, Plugin)

    for key, value in values.items():
        section, _, short = key.rpartition(".")
        section = section or "run"
        model = models.get(section)
        own = section in ("uplink", "downlink") and names_part(values.get(f"{section}.compressor"))
        if model is not Plugin and not own and (model is None or key not in keys_of(section, model)):
            if key in all_keys():
                raise refuse(key, f"is not a setting of {section} {given[section]['name']}.")
            nearest = suggestion(key, all_keys()) or suggestion(f".{short}", all_keys())
            raise refuse(key, f"is not a setting.{nearest}")
        kinds = _kinds(models[section], short)
        if isinstance(value, bool) and kinds and bool not in kinds:
            raise refuse(key, f"cannot be {str(value).lower()}.")
        given[section][short] = _as_text(value) if str in kinds else _as_literal(value)

    sections: dict[str, Any] = {}
    for section, model in models.items():
        try:
            sections[section] = model.model_validate(given[section])
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].replace("Input should", "must").split(", unable")[0]
            choices_named = re.findall(r"'([\w-]+)'", cause)
            hint = suggestion(str(first["input"]), choices_named)
            raise refuse(
                full_key(section, str(first["loc"][0])), f"is {first['input']!r}, but {cause}.{hint}"
            ) from None
    return Settings(**sections)


def changed(settings: Settings, changes: Mapping[str, Value]) -> Settings:
    return validate(merged(settings.flat(), changes))


def merged(base: Mapping[str, Value], changes: Mapping[str, Value]) -> dict[str, Value]:
    """`base` with the changes. None or "" unsets a key, and a new name leaves the old one's arguments behind."""
    values = dict(base)
    for section, choices in NAMED.items():
        key = f"{section}.name"
        old = base.get(key, next(iter(choices)))
        if changes.get(key, old) != old:
            values = {k: v for k, v in values.items() if not k.startswith(f"{section}.") or k == "task.data"}
    values |= changes
    known = all_keys()
    return {key: value for key, value in values.items() if value not in (None, "") or key not in known}


def _kinds(model: type[Section], key: str) -> tuple[Any, ...]:
    field = model.model_fields.get(key.replace("-", "_"))
    return () if field is None else get_args(field.annotation) or (field.annotation,)


def _as_text(value: Value) -> str:
    """Lists and dates are natural in TOML, but a setting has one spelling everywhere."""
    if isinstance(value, list):
        return ("; " if any(isinstance(item, list) for item in value) else ", ").join(map(_as_text, value))
    return value.isoformat() if isinstance(value, date) else str(value)


def _as_literal(value: Value) -> Value:
    """Text from a command line becomes the number, truth value or list that it spells."""
    if not isinstance(value, str):
        return value
    literal = parse_literal(value)
    return value if isinstance(literal, date) else literal
