"""What a study varies, and the settings of each of its runs."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from fedltsat.errors import InputError
from fedltsat.settings import Settings, Value, load_scenario, parse_assignments
from fedltsat.settings.schema import NAMED, keys_of

MAX_COMBINATIONS = 10_000
Changes = Mapping[str, Value]


@dataclass(frozen=True)
class Design:
    scenario: str | None
    fixed: Changes
    varied: Mapping[str, Sequence[Value]] = field(default_factory=dict)

    @classmethod
    def parse(cls, scenario: str | None, fixed: Changes, vary: Sequence[str]) -> "Design":
        """From `--vary` arguments. Every combination is checked."""
        varied: dict[str, dict[str, None]] = {}
        for key, value in parse_assignments(vary, "--vary"):
            if key == "seed" or key in fixed:
                raise InputError(
                    f"--vary {key}: " + ("use --seeds for that." if key == "seed" else "it is also given with --set.")
                )
            is_list = re.fullmatch(r"[\d.eE+-]+(,[\d.eE+-]+)+", value) and not key.endswith((".select", ".planes"))
            varied.setdefault(key, {}).update(dict.fromkeys(value.split(",") if is_list else [value]))
        design = cls(scenario, fixed, {key: list(values) for key, values in varied.items()})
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
        # Where strategies are compared, each is given only its own hyperparameters.
        names = self.varied.get("strategy.name", [])
        takes = {name: keys_of("strategy", model) for name, model in NAMED["strategy"].items() if name in names}
        if (name := values.get("strategy.name")) in takes:
            others = {key for keys in takes.values() for key in keys} - set(takes[str(name)])
            values = {key: value for key, value in values.items() if key not in others}
        return load_scenario(self.scenario, values)
