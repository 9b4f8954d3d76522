"""What makes two commands the same study, so that the second may carry on in the first one's folder."""

import hashlib
import json
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fedltsat.files.plugins import plain_name
from fedltsat.records import folder as files
from fedltsat.settings import Settings, Value, validate
from fedltsat.settings.scenario import flatten


@dataclass(frozen=True)
class Identity:
    """A command and its variants. Seeds and starts are no part of it, so that more can be added."""

    command: Sequence[object]
    variants: Sequence[Settings] = ()

    def digest(self, spelled_out: frozenset[str] = frozenset()) -> str:
        """Defaults are left out, unless `spelled_out`, so that a release with more settings knows the study too."""
        variants = [_without_defaults(settings, spelled_out) for settings in self.variants]
        return digest([*self.command, variants] if variants else list(self.command))

    def is_of(self, folder: Path) -> bool:
        stored: str = files.read_json(folder / files.STUDY)["identity"]
        # The first release spelled out every setting that it had, which are those of its runs.
        scenarios = (path.read_text(encoding="utf-8") for path in folder.glob(f"runs/*/{files.SCENARIO}"))
        return stored == self.digest() or stored == self.digest(
            frozenset(key for text in scenarios for key, _ in flatten(tomllib.loads(text)))
        )


def digest(content: object) -> str:
    """A short name that stays the same for the same content."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:12]


def _without_defaults(settings: Settings, spelled_out: frozenset[str]) -> dict[str, Value]:
    names = {"strategy.name": settings.strategy.name, "task.name": settings.task.name}
    defaults = validate(names).flat()
    return {
        key: plain_name(value) if isinstance(value, str) else value
        for key, value in settings.flat().items()
        if key in spelled_out or key in names or value != defaults.get(key)
    }
