"""The compression of each direction."""

from typing import Literal

from pydantic import ConfigDict

from fedltsat.settings.sections.base import Section, Value, setting


class Direction(Section):
    """Any other key is an argument of a user's compressor."""

    model_config = ConfigDict(extra="allow")

    compressor: str = setting("adaptive:bits=4", "A compressor, a sparsifier `+` a quantiser, or `module:Class`.")

    @property
    def compresses(self) -> bool:
        return self.compressor.strip() != "none"

    def arguments(self) -> dict[str, Value]:
        return {key.replace("-", "_"): value for key, value in (self.model_extra or {}).items()}


class Uplink(Direction):
    feedback: Literal["none", "cache", "delta"] = setting("delta", "Error feedback. `cache` is the paper's.")
    sum_in_orbit: bool = setting(False, "Relays add up the updates that they carry, and send the ground one sum.")


class Downlink(Direction):
    feedback: Literal["none", "cache", "delta", "shared"] = setting(
        "delta", "Error feedback. `cache` is the paper's. With `shared`, one message serves the whole fleet."
    )
