"""Who works when, and who relays for whom."""

from typing import Literal

from fedltsat.settings.sections.base import Section, setting

POLICY_NAMES = ("fair", "fastest", "first-contact", "random", "all")


class Schedule(Section):
    mode: Literal["sync", "async"] = setting("sync", "In `async` no one waits, and a round is `cohort` updates.")
    policy: str = setting("fair", f"Who takes part: `{'`, `'.join(POLICY_NAMES)}` or `module:Class`.")
    cohort: int = setting(10, "Satellites in a round. `all` ignores it.", ge=1)
    concurrency: int | None = setting(None, "In `async`, the most satellites at work at once. Default: all.", ge=1)
    fresh_updates: int = setting(0, "In `async`, updates that must arrive between two models to a satellite.", ge=0)
    relay: Literal["plane", "grid"] = setting("plane", "`grid` adds links to the two neighbouring planes.")
    relay_hops: int = setting(5, "Most hops between a satellite and its gateway. 0 is no relay.", ge=0, le=100)
    relay_max_latitude: float = setting(60.0, "Links between planes are off above it, in degrees.", ge=0, le=90)
    train_seconds: float = setting(300.0, "Mission time that training takes, without `computer.gflops`.", ge=0, le=1e6)
    deadline_seconds: float | None = setting(
        None, "Longest round. Else it ends when the last update is due.", gt=0, le=1e8
    )

    def cohort_of(self, flying: int) -> int:
        """How many of a fleet take part in a synchronous round."""
        return flying if self.policy == "all" else self.cohort
