"""All that is forecast at one moment, each part when it is first asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fedltsat.orbital.bodies import Floats, Ints
from fedltsat.orbital.network.forecast import Forecast, Forecaster
from fedltsat.orbital.network.window import Window
from fedltsat.orbital.schedule.courier import Courier
from fedltsat.orbital.schedule.policy import Times


@dataclass
class Forecasts:
    """`forecaster` makes a `Forecaster`, or gives one that an earlier moment made."""

    courier: Courier
    forecaster: Callable[[Window, int, int, frozenset[int]], Forecaster]
    now_ms: int
    avoided: frozenset[int]
    _known: dict[tuple[Window, int], Forecast] = field(default_factory=dict)
    _charged: dict[int, Floats] = field(default_factory=dict)

    def within(self, window: Window, delay_ms: int = 0) -> Forecast:
        """For a model that sets out so long from now."""
        if (window, delay_ms) not in self._known:
            workload = self.courier.workload
            forecaster = self.forecaster(window, workload.model_bytes, workload.update_bytes, self.avoided)
            forecast = forecaster(self.now_ms + delay_ms, workload.train_ms, self._charged_ms(window))
            self._known[window, delay_ms] = forecast
        return self._known[window, delay_ms]

    def seconds(self, window: Window, delay_seconds: float) -> Times:
        """The same, as a policy sees it."""
        reached_ms, delivered_ms = self.within(window, round(1000 * delay_seconds))
        return Times((reached_ms - self.now_ms) / 1000, (delivered_ms - self.now_ms) / 1000)

    def by_reach(self, window: Window, members: Ints) -> list[int]:
        """The members, in the order in which a model can reach them."""
        return list(members[np.lexsort((members, self.within(window).reached_ms[members]))].tolist())

    def _charged_ms(self, window: Window) -> Floats | None:
        power, workload = self.courier.power, self.courier.workload
        if not power:
            return None
        send_ms = window.to_ground.best.transmit_ms(0, workload.update_bytes)
        if send_ms not in self._charged:
            self._charged[send_ms] = power.charged_ms(self.now_ms, workload.train_ms, send_ms)
        return self._charged[send_ms]
