"""What every section is made of."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

Value = Any  # Whatever TOML can hold.


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, **limits)


class Section(BaseModel):
    """One table of a scenario. Its keys are its fields, with hyphens for underscores."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, defer_build=True, alias_generator=lambda name: name.replace("_", "-")
    )


class Named(Section):
    """A section whose `name` picks something, and whose other keys are that thing's arguments."""

    name: str

    @property
    def is_plugin(self) -> bool:
        return ":" in self.name

    def arguments(self) -> dict[str, Value]:
        values = self.model_dump(exclude={"name"}, exclude_none=True)
        return {key.replace("-", "_"): value for key, value in values.items()}


class Plugin(Named):
    """A user's class or factory, which is handed every other key of its section."""

    model_config = ConfigDict(extra="allow")
