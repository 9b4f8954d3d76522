"""What a satellite carries: a radio, a computer and a battery."""

from typing import Literal

from fedltsat.settings.sections.base import Section, Value, setting


class Radio(Section):
    preset: Literal["uhf", "s-band", "x-band"] | None = setting(None, "A real radio's rates and draw.")
    uplink_rate: float | str = setting(1e6, "To ground: bit/s, `150Mbps` or `dvb-s2:...`. Also `radio.to-ground`.")
    downlink_rate: float | str = setting(1e5, "To space, in the same forms. Also `radio.to-space`.")
    relay_rate: float | str = setting(1e6, "Satellite to satellite, in the same forms.")
    loss: float = setting(0.0, "Chance that a message is lost.", ge=0, lt=1)
    watts: float | None = setting(None, "Drawn from the battery while sending.", ge=0, le=1e6)


class Computer(Section):
    preset: Literal["raspberry-pi-4", "raspberry-pi-5", "jetson-orin-nano"] | None = setting(
        None, "A real computer's speed and draw."
    )
    gflops: float | None = setting(None, "Sustained GFLOP/s. Training time then follows from the model.", gt=0)
    round_gflop: str | None = setting(None, "A round's work, for all or for each. A run counts it on its model.")
    watts: float | None = setting(None, "Drawn from the battery while training.", ge=0, le=1e6)


class Power(Section):
    battery_wh: float | None = setting(
        None, "The battery's capacity. It turns power on, and starts full.", gt=0, le=1e9
    )
    panel_watts: float = setting(0.0, "Gained in sunlight.", ge=0, le=1e6)
    base_watts: float = setting(0.0, "Always drawn, by all else on board.", ge=0, le=1e6)
    reserve: float = setting(0.7, "The share of the battery that learning may not touch.", ge=0, le=1)


RATE_KEYS = ("radio.uplink-rate", "radio.downlink-rate", "radio.relay-rate")
OTHER_NAMES = {"radio.to-ground": "radio.uplink-rate", "radio.to-space": "radio.downlink-rate"}
# docs/spacecraft.md gives the source of each figure, and says which are assumed.
PRESETS: dict[str, dict[str, dict[str, Value]]] = {
    "radio": {
        "uhf": {"uplink-rate": 9600.0, "downlink-rate": 9600.0, "watts": 3.0},
        "s-band": {"uplink-rate": 4.3e6, "downlink-rate": 9600.0, "watts": 13.0},
        "x-band": {"uplink-rate": 160e6, "downlink-rate": 250e3, "watts": 50.0},
    },
    "computer": {
        "raspberry-pi-4": {"gflops": 11.9 / 4, "watts": 7.2},
        "raspberry-pi-5": {"gflops": 30.2 / 4, "watts": 11.0},
        "jetson-orin-nano": {"gflops": 1280 / 10, "watts": 15.0},
    },
}
