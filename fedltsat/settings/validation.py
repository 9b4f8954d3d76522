"""From dotted keys and loose values to checked settings, or to one clear error."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, get_args

from pydantic import ValidationError

from fedltsat.errors import InputError, suggestion
from fedltsat.files.plugins import names_part
from fedltsat.files.structured import parse_literal
from fedltsat.settings.rates import parse_rate
from fedltsat.settings.schema import NAMED, PLAIN, Settings, all_keys, full_key, keys_of
from fedltsat.settings.sections.base import Plugin, Section, Value
from fedltsat.settings.sections.mission import POLICY_NAMES
from fedltsat.settings.sections.run import MOST_ROUNDS
from fedltsat.settings.sections.spacecraft import OTHER_NAMES, PRESETS, RATE_KEYS

_REFERENCE = re.compile(r"[^\W\d]\w*(\.\w+)*:\w+")


def validate(values: Mapping[str, Value], places: Mapping[str, str] | None = None) -> Settings:
    """Check every value. `places` says where each key was written, for the error's sake."""

    def refuse(key: str, cause: str) -> InputError:
        return InputError(f"{named(key)} {cause}")

    def named(key: str) -> str:
        key = written.get(key, key)
        return f"{places[key]}: {key}" if places and key in places else key

    written = {OTHER_NAMES[key]: key for key in values if key in OTHER_NAMES}
    values = _with_defaults(_under_own_names(values))
    policy = str(values.get("schedule.policy", POLICY_NAMES[0]))
    if policy not in POLICY_NAMES and not names_part(policy):
        offer = f"{', '.join(POLICY_NAMES)} or module:Class.{suggestion(policy, POLICY_NAMES)}"
        raise refuse("schedule.policy", f"is {policy!r}, but must be {offer}")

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
        if key in RATE_KEYS and isinstance(rate := parse_rate(given[section][short], named(key)), float):
            given[section][short] = rate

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
    for other, key in OTHER_NAMES.items():
        if other in changes or key in changes:
            values = {k: v for k, v in values.items() if k not in (other, key)}
    for section, presets in PRESETS.items():
        if (key := f"{section}.preset") in changes and changes[key] != base.get(key):
            # A run's scenario.toml spells out what was never chosen, which must not win over a new preset.
            unchosen = PLAIN[section]().model_dump(by_alias=True) | presets.get(base.get(key, ""), {})
            values = {
                k: v for k, v in values.items() if (k, v) not in [(f"{section}.{a}", b) for a, b in unchosen.items()]
            }
    for section, choices in NAMED.items():
        key = f"{section}.name"
        old = base.get(key, next(iter(choices)))
        if changes.get(key, old) != old:
            values = {k: v for k, v in values.items() if not k.startswith(f"{section}.") or k == "task.data"}
    values |= changes
    known = [*all_keys(), *OTHER_NAMES]
    return {key: value for key, value in values.items() if value not in (None, "") or key not in known}


def _under_own_names(values: Mapping[str, Value]) -> dict[str, Value]:
    for other, key in OTHER_NAMES.items():
        if other in values and key in values:
            raise InputError(f"{other} and {key} are two names of one setting. Give only one.")
    return {OTHER_NAMES.get(key, key): value for key, value in values.items()}


def _with_defaults(values: dict[str, Value]) -> dict[str, Value]:
    """With the defaults that follow from other keys. Those that are set win."""
    defaults: dict[str, Value] = {"rounds": MOST_ROUNDS} if "hours" in values else {}
    for section, presets in PRESETS.items():
        preset = presets.get(str(values.get(f"{section}.preset")), {})
        defaults |= {f"{section}.{key}": value for key, value in preset.items()}
    return defaults | values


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
