"""The fleet's batteries, and what learning draws from them."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from fedltsat.errors import InputError, listing, log
from fedltsat.files.times import DAY_MS
from fedltsat.orbital.bodies import Floats, Ints, Satellite
from fedltsat.orbital.geometry.sunlight import Spans, find_eclipses
from fedltsat.orbital.spacecraft.battery import FORESIGHT_MS, Battery, Reading
from fedltsat.settings import Settings

# Training that cannot end within this long is given up.
PATIENCE_MS = 32 * DAY_MS
_KEPT_BLOCKS = 2 * PATIENCE_MS // FORESIGHT_MS
_KEPT = ("time_ms", "charge", "loads", "last_reading")


class FleetPower:
    """A battery for each satellite."""

    def __init__(self, satellites: list[Satellite], settings: Settings, start_ms: int) -> None:
        self._satellites, self._start_ms = satellites, start_ms
        self.radio_watts, self.computer_watts = settings.radio.watts or 0.0, settings.computer.watts or 0.0
        self._block = lru_cache(_KEPT_BLOCKS)(partial(_eclipses_in_block, tuple(satellites)))
        self.batteries = [
            Battery(settings.power, partial(self._eclipses, at), start_ms) for at in range(len(satellites))
        ]

    def train(self, satellite: int, start_ms: int, length_ms: int) -> int | None:
        """Book the training, and return when it ends. None if it never does."""
        if not self.computer_watts:
            return start_ms + length_ms
        battery = self.batteries[satellite]
        if battery.affords_by(start_ms, length_ms * self.computer_watts) == np.inf:
            return None
        return battery.work(start_ms, length_ms, self.computer_watts, start_ms + PATIENCE_MS)

    def charged_ms(self, time_ms: int, train_ms: Ints, send_ms: int) -> Floats:
        """Roughly when each satellite can have afforded to train and send."""
        energies = (train_ms * self.computer_watts + send_ms * self.radio_watts).tolist()
        return np.array([b.affords_by(time_ms, e) for b, e in zip(self.batteries, energies, strict=True)], float)

    def ready_ms(self, satellite: int, time_ms: int, train_ms: int) -> int:
        """Roughly when it can train without a pause, or has half of all that it may ever spend at once."""
        battery = self.batteries[satellite]
        ready = battery.affords_by(
            time_ms, min(train_ms * self.computer_watts, (battery.capacity - battery.reserve) / 2)
        )
        return int(ready) if ready < time_ms + PATIENCE_MS else time_ms

    def charges_wh(self, time_ms: int) -> Floats:
        return np.array([battery.charge_wh(time_ms) for battery in self.batteries])

    def settle(self, time_ms: int) -> list[tuple[int, Reading]]:
        readings = [(at, reading) for at, battery in enumerate(self.batteries) for reading in battery.settle(time_ms)]
        return sorted(readings, key=lambda row: row[1].time_ms)

    def readings(self) -> list[tuple[int, Reading]]:
        """Where each battery stands as the books are."""
        return [(at, battery.reading()) for at, battery in enumerate(self.batteries)]

    def check(self, train_ms: Ints, send_ms: int) -> None:
        """Before a run: refuse a fleet that can never afford a step, and warn of all else that power will spoil."""
        start_ms, names = self._start_ms, np.array([str(satellite) for satellite in self._satellites])
        never = np.isinf(self.charged_ms(start_ms, train_ms, send_ms))
        for at in np.flatnonzero(~never).tolist():
            battery = self.batteries[at]
            never[at] = not all(
                battery.gap(start_ms, min(length_ms, battery.least_run_ms(watts)), watts, start_ms + DAY_MS)
                for watts, length_ms in ((self.computer_watts, int(train_ms[at])), (self.radio_watts, send_ms))
                if watts and length_ms
            )
        cure = "Raise power.panel-watts or power.battery-wh, or lower power.base-watts or power.reserve."
        if never.all():
            raise InputError(f"power: no satellite can ever afford a step of learning above its reserve. {cure}")
        if never.any():
            log.warning(f"These can never afford a step of learning: {listing(names[never])}. {cure}")
        draining = np.array([battery.surplus_watts(start_ms) <= 0 for battery in self.batteries]) & ~never
        if draining.any():
            log.warning(f"These gain no more than their base load, so they never recharge: {listing(names[draining])}.")
        dipping = np.array([battery.dips_unaided(start_ms) for battery in self.batteries]) & ~never & ~draining
        if dipping.any():
            log.warning(f"The base load alone takes these below power.reserve in eclipse: {listing(names[dipping])}.")

    def state_dict(self) -> list[dict[str, Any]]:
        return [{name: getattr(battery, name) for name in _KEPT} for battery in self.batteries]

    def load_state_dict(self, state: list[dict[str, Any]]) -> None:
        for battery, saved in zip(self.batteries, state, strict=True):
            vars(battery).update(saved)

    def _eclipses(self, satellite: int, start_ms: int, end_ms: int) -> Spans:
        blocks = range(start_ms // FORESIGHT_MS, -(-end_ms // FORESIGHT_MS))
        return [span for number in blocks for span in self._block(number)[satellite] if span[1] > start_ms]


@lru_cache(_KEPT_BLOCKS)
def _eclipses_in_block(satellites: tuple[Satellite, ...], number: int) -> list[Spans]:
    """Kept for the whole process, since a plan flies the same fleet hundreds of times."""
    return find_eclipses(satellites, number * FORESIGHT_MS, (number + 1) * FORESIGHT_MS)
