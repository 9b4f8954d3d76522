"""The compression of each direction."""

from typing import Literal

from fedltsat.settings.sections.base import Section, setting


class Direction(Section):
    compressor: str = setting("adaptive:bits=4", "A compressor, or a sparsifier `+` a quantiser.")
    feedback: Literal["none", "cache", "delta"] = setting("delta", "Error feedback. `cache` is the paper's.")
