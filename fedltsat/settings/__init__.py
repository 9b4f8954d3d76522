"""Every setting, and the scenario files that hold them."""

from fedltsat.settings.scenario import load_scenario, parse_assignments, to_toml
from fedltsat.settings.schema import Settings
from fedltsat.settings.sections.base import Value
from fedltsat.settings.validation import changed, validate

__all__ = ["Settings", "Value", "changed", "load_scenario", "parse_assignments", "to_toml", "validate"]
