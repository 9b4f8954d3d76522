"""The schedule, and the spacecraft that keep to it."""

from typing import Literal

from fedltsat.settings.sections.base import Section, setting


class Schedule(Section):
    policy: Literal["fair", "fastest", "first-contact", "random", "all"] = setting("fair", "Who takes part.")
    cohort: int = setting(10, "Satellites in a round. `all` ignores it.", ge=1)
    relay_hops: int = setting(5, "Most hops along a plane. 0 is no relay.", ge=0, le=100)
    train_seconds: float = setting(300.0, "Mission time that local training takes.", ge=0, le=1e6)
    deadline_seconds: float | None = setting(
        None, "Longest round. Else it ends when the last update is due.", gt=0, le=1e8
    )


class Radio(Section):
    uplink_rate: float = setting(1e6, "Satellite to ground, in bit/s.", ge=1)
    downlink_rate: float = setting(1e5, "Ground to satellite, in bit/s.", ge=1)
    relay_rate: float = setting(1e6, "Satellite to satellite, in bit/s.", ge=1)
    loss: float = setting(0.0, "Chance that a message is lost.", ge=0, lt=1)
