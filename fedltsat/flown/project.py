"""A Flower app's folder: what its `pyproject.toml` names, and its run config with the overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fedltsat.errors import InputError, listing, suggestion
from fedltsat.files.structured import parse_toml
from fedltsat.files.text import read_text
from fedltsat.settings.scenario import MAX_SCENARIO_BYTES

RunConfig = dict[str, bool | int | float | str]
Overrides = str | Sequence[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Project:
    """`components` has the `module:attribute` of `serverapp` and of `clientapp`."""

    folder: Path
    name: str
    components: Mapping[str, str]
    run_config: RunConfig
    overrides: RunConfig
    nodes: int | None  # Of its default federation, which older apps keep in this file.


def read_project(app: str | Path, overrides: Overrides) -> Project:
    path = Path(app).expanduser()
    path = path if path.name == "pyproject.toml" else path / "pyproject.toml"
    if not path.is_file():
        raise InputError(f"{app}: not a Flower app. Name the folder that holds its pyproject.toml, as for `flwr run`.")
    document = _read_toml(path)
    components = _table(document, "tool.flwr.app.components")
    for key in ("serverapp", "clientapp"):
        module, _, attribute = str(components.get(key, "")).partition(":")
        if not (module and attribute):
            raise InputError(f'{path}: [tool.flwr.app.components] needs {key} = "module:attribute".')
        if module.partition(".")[0] == "fedltsat":
            raise InputError(f"{path}: this app is fedltsat itself, which has its own orbits. Use `fedltsat run`.")

    config = _flat(_table(document, "tool.flwr.app.config"), str(path))
    changes = _flat(overrides if isinstance(overrides, Mapping) else _parsed(overrides), "The run config")
    if unknown := [key for key in changes if key not in config]:
        hint = suggestion(unknown[0], config) or f" It has {listing(config) or 'no keys'}."
        raise InputError(f"-c {unknown[0]}: not a key of [tool.flwr.app.config] in {path}.{hint}")
    folder = path.parent.resolve()
    name = str(_table(document, "project").get("name", folder.name))
    federations = _table(document, "tool.flwr.federations")
    nodes = _table(federations.get(str(federations.get("default"))), "options").get("num-supernodes")
    return Project(folder, name, components, config | changes, changes, nodes)


def _read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path, MAX_SCENARIO_BYTES), str(path))


def _table(document: Any, name: str) -> dict[str, Any]:
    for key in name.split("."):
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}


def _parsed(overrides: str | Sequence[str] | None) -> dict[str, Any]:
    """As `flwr run -c` takes them: `key=value` pairs with spaces between, or a TOML file."""
    from click import ClickException
    from flwr.common.config import parse_config_args

    values: dict[str, Any] = {}
    for line in [overrides] if isinstance(overrides, str) else overrides or ():
        if line.endswith(".toml") and "=" not in line:
            values |= _flat(_read_toml(Path(line).expanduser()), line)
            continue
        try:
            pairs = parse_config_args([line])
        except (ClickException, ValueError):
            pairs = {}
        if line.strip() and not pairs:
            raise InputError(f"""-c {line}: write it as for `flwr run`, with text in quotes: -c "lr=0.1 name='a'".""")
        values |= pairs
    return values


def _flat(table: Mapping[str, Any], place: str, prefix: str = "") -> RunConfig:
    flat: RunConfig = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= _flat(value, place, f"{prefix}{key}.")
        elif isinstance(value, bool | int | float | str):
            flat[prefix + key] = value
        else:
            raise InputError(f"{place}: {prefix}{key} must be a number, a truth value or text, as Flower requires.")
    return flat
