"""How long a run is, what goes wrong in it, and how it is scored."""

from typing import Literal

from fedltsat.settings.sections.base import Section, setting

MOST_ROUNDS = 10**8


class Run(Section):
    rounds: int = setting(200, "Rounds to run. With `hours`, the default is no limit.", ge=1, le=MOST_ROUNDS)
    hours: float | None = setting(None, "End the run at this mission time, if `rounds` has not ended it.", gt=0, le=1e6)
    seed: int = setting(0, "Seeds the data, the model, the schedule and the links.", ge=0, lt=2**31)
    modules: str | None = setting(None, "Folder that holds your own modules: the scenario's, or the working folder.")


class Faults(Section):
    outages: str | None = setting(None, "Satellites that are down, as id@hours: `7@2..5, 12@1..`.")
    garbage: float = setting(0.0, "Share of the satellites that send noise in place of updates.", ge=0, le=1)
    retire_after: int | None = setting(None, "Misses in a row that retire a satellite: 5, more with loss.", ge=1)
    timeout_seconds: float = setting(600.0, "Wall-clock wait for a Flower node.", gt=0)


class Evaluation(Section):
    every: int = setting(1, "Rounds between scores on the test set.", ge=1)
    error: bool = setting(True, "Measure the optimality error, for which satellites disclose their models.")
    error_of: Literal["satellites", "ground"] = setting(
        "satellites", "Whose models the error is of. The ground's counts once for each satellite."
    )
    target_error: float = setting(1e-6, "The error that counts as good enough.", gt=0)
    target_accuracy: float = setting(0.8, "The accuracy that counts as good enough.", gt=0, le=1)
    stop_at_target: bool = setting(False, "End the run when it is good enough.")
