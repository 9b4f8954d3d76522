"""What the settings mean for a Flower app that is flown, which brings its own learning."""

from collections.abc import Mapping
from pathlib import Path

from fedltsat.errors import InputError, listing, log
from fedltsat.settings.scenario import given_values
from fedltsat.settings.schema import Settings
from fedltsat.settings.sections.base import Value
from fedltsat.settings.validation import validate

_ITS_OWN = "the app brings its own. Change its run config with -c"
# Keys, or whole sections, that have no meaning for an app, and why.
_NOT_FOR_APPS = {
    "rounds": "the app decides when it is done. Change its run config, as in -c num-server-rounds=10, or set hours",
    "strategy": _ITS_OWN,
    "solver": _ITS_OWN,
    "task": _ITS_OWN,
    "evaluation.every": "the app decides when to evaluate",
    "evaluation.error": "its optimum is not known",
    "evaluation.error-of": "its optimum is not known",
    "evaluation.target-error": "its optimum is not known. Use evaluation.target-accuracy",
    "faults.timeout-seconds": "the app sets its own timeouts. schedule.deadline-seconds is in mission time",
}


def load_for_app(scenario: str | Path | None, overrides: Mapping[str, Value]) -> Settings:
    """With no compression, and with every satellite on offer, unless these ask for something else.

    A scenario file may serve `run` too, so what it says of the learning is left aside, and not refused.
    """
    for key, value in overrides.items():
        if (why := _why_not(key.replace("_", "-"))) and value not in (None, ""):
            raise InputError(f"{key} does not apply to a flown app: {why}.")
    values, places = given_values(scenario, overrides)
    if aside := [key for key in values if _why_not(key)]:
        log.warning(f"Left aside, since the app brings its own learning: the scenario's {listing(aside, 6)}.")
    defaults = {"uplink.compressor": "none", "downlink.compressor": "none"}
    if "schedule.cohort" not in values:
        defaults["schedule.policy"] = "all"
    settings = validate(defaults | {key: value for key, value in values.items() if key not in aside}, places)
    _refuse_what_cannot_fly(settings)
    return settings


def applicable(settings: Settings) -> dict[str, Value]:
    """The settings that a flown app's run goes by."""
    return {key: value for key, value in settings.flat().items() if not _why_not(key)}


def _why_not(key: str) -> str | None:
    return _NOT_FOR_APPS.get(key) or _NOT_FOR_APPS.get(key.partition(".")[0])


def _refuse_what_cannot_fly(settings: Settings) -> None:
    refusals = {
        "schedule.mode=async": (settings.schedule.mode == "async", "the ground waits for all that the app has sent"),
        "uplink.sum-in-orbit": (settings.uplink.sum_in_orbit, "its ServerApp reads each reply by itself"),
        "downlink.feedback=shared": (
            settings.downlink.feedback == "shared",
            "each node may be sent something else. Use delta, under which satellites that are in step share a message",
        ),
        "faults.garbage": (settings.faults.garbage, "its replies are its own. Spoil them in a mod"),
    }
    for what, (wanted, why) in refusals.items():
        if wanted:
            raise InputError(f"{what} does not apply to a flown app: {why}.")
