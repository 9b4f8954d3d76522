"""Scenario files: finding, reading and writing them."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import tomli_w

from fedltsat.errors import InputError, log, suggestion
from fedltsat.files.structured import parse_toml
from fedltsat.files.text import read_text
from fedltsat.settings.schema import FORMAT, Settings
from fedltsat.settings.sections.base import Value
from fedltsat.settings.validation import merged, validate

BUNDLED = Path(__file__).parent / "scenarios"
MAX_SCENARIO_BYTES = 4 * 2**20
PATH_KEYS = ("task.data", "constellation.orbits", "ground.stations", "modules")
PLUGIN_KEYS = ("strategy.name", "task.name", "schedule.policy", "uplink.compressor", "downlink.compressor")
# `module:Name`, alone or after a `+`. In `adaptive:bits=4` what follows the colon is a parameter.
_MODULE = re.compile(r"(?:^|\+)\s*([^\W\d][\w.]*):[^\W\d]\w*\b(?!\s*=|-)")


def load_scenario(scenario: str | Path | None = None, overrides: Mapping[str, Value] | None = None) -> Settings:
    """The settings of a scenario file or a bundled name, with the overrides applied."""
    return validate(*given_values(scenario, overrides))


def given_values(
    scenario: str | Path | None, overrides: Mapping[str, Value] | None
) -> tuple[dict[str, Value], dict[str, str]]:
    """All that was set, unchecked, and where in the file each key was written."""
    values: dict[str, Value] = {}
    places: dict[str, str] = {}
    folder = Path.cwd()
    if scenario is not None:
        path = _find(scenario)
        values, places = _read(path)
        folder = path.resolve().parent
    changes = {_spelled(key): value for key, value in (overrides or {}).items()}
    values = merged(_anchored(values, folder), _anchored(changes, Path.cwd()))

    modules = [module.partition(".")[0] for named in named_modules(values).values() for module in named]
    if modules and "modules" not in values:
        beside = any((folder / f"{module}.py").is_file() or (folder / module).is_dir() for module in modules)
        values["modules"] = str(folder if beside else Path.cwd())
    return values, {key: place for key, place in places.items() if key not in changes}


def named_modules(values: Mapping[str, Value]) -> dict[str, list[str]]:
    """The modules that settings name as `module:Name`, under the keys that name any."""
    return {key: modules for key in PLUGIN_KEYS if (modules := _MODULE.findall(str(values.get(key, ""))))}


def parse_assignments(items: Iterable[str], flag: str = "--set") -> list[tuple[str, str]]:
    """Keys and values from `KEY=VALUE` arguments. Quotes around a value are optional."""
    pairs = []
    for item in items:
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals):
            raise InputError(f"{flag} {item}: write it as KEY=VALUE.")
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
        pairs.append((_spelled(key), value[1:-1] if quoted else value))
    return pairs


def to_toml(values: Mapping[str, Value]) -> str:
    """A scenario file that holds these dotted keys."""
    document: dict[str, Value] = {"format": FORMAT}
    for key, value in values.items():
        section, _, short = key.rpartition(".")
        (document.setdefault(section, {}) if section else document)[short] = value
    return tomli_w.dumps(document)


def is_walker(orbits: str) -> bool:
    """Whether these orbits are a Walker pattern, sun-synchronous or not, and so no file's name."""
    return re.match(r"(walker(-[a-z]+)?|sso)(:|$)", orbits) is not None


def _find(scenario: str | Path) -> Path:
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    path = Path(scenario)
    if str(scenario) in bundled and not path.is_file():
        return bundled[str(scenario)]
    if not path.exists():
        hint = suggestion(str(scenario), bundled)
        raise InputError(f"{scenario}: no such file, and not a bundled scenario ({', '.join(bundled)}).{hint}")
    return path


def _read(path: Path) -> tuple[dict[str, Value], dict[str, str]]:
    text = read_text(path, MAX_SCENARIO_BYTES)
    values = dict(flatten(parse_toml(text, str(path))))
    if not text.strip():
        log.warning(f"{path} is empty, so every setting has its default.")
    if (version := values.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{path}: format {version!r} is not one that this version reads. Upgrade fedltsat.")

    places = dict.fromkeys(values, str(path))
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
            table = header[1] + "."
        elif entry := re.match(r"\s*([\w.-]+)\s*=", line):
            places[_spelled(table + entry[1])] = f"{path}, line {number}"
    if empty := [key for key, value in values.items() if value == ""]:
        raise InputError(f"{places[empty[0]]}: {empty[0]} is empty. Give it a value, or remove it.")
    return values, places


def flatten(table: Mapping[str, Value], prefix: str = "") -> Iterator[tuple[str, Value]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield _spelled(prefix + key), value


def _spelled(key: str) -> str:
    return key.replace("_", "-")


def _anchored(values: Mapping[str, Value], folder: Path) -> dict[str, Value]:
    """With absolute paths, so that the settings mean the same in any process."""
    return {
        key: os.path.abspath(folder / os.path.expanduser(value))
        if isinstance(value, str | Path) and value and _is_path(key, str(value), folder)
        else value
        for key, value in values.items()
    }


def _is_path(key: str, value: str, folder: Path) -> bool:
    if key == "task.backbone":  # Where there is no such folder, it is a name on Hugging Face.
        return os.path.isdir(folder / os.path.expanduser(value))
    return key in PATH_KEYS and not is_walker(value)
