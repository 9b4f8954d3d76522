"""What a study varies, and the settings of each of its runs."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from fedltsat.errors import InputError
from fedltsat.server.objects import is_plain, label, named, plain_value
from fedltsat.settings import Settings, Value, load_scenario, parse_assignments
from fedltsat.settings.schema import NAMED, keys_of

MAX_COMBINATIONS = 10_000
Changes = Mapping[str, Value]


@dataclass(frozen=True)
class Design:
    """`parts` gives the settings behind a varied object, by its key and its label."""

    scenario: str | Path | None
    fixed: Changes
    varied: Mapping[str, Sequence[Value]] = field(default_factory=dict)
    parts: Mapping[str, Mapping[str, Changes]] = field(default_factory=dict)

    @classmethod
    def parse(cls, scenario: str | None, fixed: Changes, vary: Sequence[str]) -> "Design":
        """From `--vary` arguments."""
        varied: dict[str, list[str]] = {}
        for key, value in parse_assignments(vary, "--vary"):
            is_list = re.fullmatch(r"[\d.eE+-]+(,[\d.eE+-]+)+", value) and not key.endswith((".select", ".planes"))
            varied.setdefault(key, []).extend(value.split(",") if is_list else [value])
        return cls.of(scenario, fixed, varied)

    @classmethod
    def of(cls, scenario: str | Path | None, fixed: Mapping[str, Any], vary: Mapping[str, Iterable[Any]]) -> "Design":
        """From values and objects. Every combination is checked."""
        varied: dict[str, list[Value]] = {}
        parts: dict[str, dict[str, Changes]] = {}
        for key, given in vary.items():
            if key == "seed" or key in fixed:
                cause = "use --seeds for that." if key == "seed" else "it is also given with --set."
                raise InputError(f"--vary {key}: {cause}")
            values = [] if isinstance(given, str) or not isinstance(given, Iterable) else list(map(plain_value, given))
            if not values:
                raise InputError(f"vary: {key} needs a list of values.")
            tried = varied[key] = []
            for value in values:
                if not is_plain(value):
                    name = label(value) + f" #{len(tried) + 1}" * (label(value) in tried)
                    parts.setdefault(key, {})[name] = named({key: value})
                    tried.append(name)
                elif value not in tried:
                    tried.append(value)
        design = cls(scenario, named(fixed), varied, parts)
        for combination in design.combinations():
            design.settings(combination)
        return design

    def combinations(self) -> list[dict[str, Value]]:
        combinations = []
        for values in product(*self.varied.values()):
            combinations.append(dict(zip(self.varied, values, strict=True)))
            if len(combinations) > MAX_COMBINATIONS:
                raise InputError(f"--vary: more than the limit of {MAX_COMBINATIONS:,} combinations.")
        return combinations

    def settings(self, changes: Changes) -> Settings:
        values = {**self.fixed, **changes}
        for key, parts in self.parts.items():
            if part := parts.get(str(values[key])):
                values = {**part, **values, key: part[key]}
        # Where strategies are compared, each is given only its own hyperparameters.
        parts = self.parts.get("strategy.name", {})
        names = [*self.varied.get("strategy.name", []), *(part["strategy.name"] for part in parts.values())]
        takes = {name: keys_of("strategy", model) for name, model in NAMED["strategy"].items() if name in names}
        if (name := values.get("strategy.name")) in takes:
            others = {key for keys in takes.values() for key in keys} - set(takes[str(name)])
            values = {key: value for key, value in values.items() if key not in others}
        return load_scenario(self.scenario, values)
