"""One flight of a plan: the real controller, from one start until the last sweep ends."""

import math
from typing import NamedTuple

import numpy as np

from fedltsat.errors import RunError, listing
from fedltsat.files.times import DAY_MS, HOUR_MS
from fedltsat.orbital.bodies import Mask
from fedltsat.orbital.network.capacity import NEVER
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.orbital.network.outages import parse_outages
from fedltsat.orbital.schedule.exchange import Round, Workload
from fedltsat.orbital.schedule.modes import CONTROLLERS
from fedltsat.orbital.spacecraft.computer import training_ms
from fedltsat.planning.ground import SizedGround
from fedltsat.planning.messages import Messages
from fedltsat.records.metrics import RunMetrics
from fedltsat.settings import Settings

# A sweep is given up when it has gained no satellite for this long and for this many turns of the whole fleet,
# or for this many rounds however short.
PATIENCE_MS, PATIENCE_TURNS, MOST_IDLE_ROUNDS = 3 * DAY_MS, 30, 20_000


class Flight(NamedTuple):
    """`sweep_hours` has the time at which each sweep ended. `left_out` are satellites that some sweep went without."""

    sweep_hours: list[float]
    metrics: RunMetrics
    served: int
    left_out: list[str]
    rounds: list[Round]

    @property
    def hours(self) -> float:
        return self.sweep_hours[-1]


def fly(settings: Settings, plan: ContactPlan, messages: Messages, sweeps: int, keep_rounds: bool = False) -> Flight:
    """Raises RunError if the contacts run out, or if the policy never gets to some satellite."""
    return _Sweeps(settings, plan, messages, sweeps).fly(keep_rounds)


class _Sweeps:
    """A sweep ends when every satellite has delivered an update, trained on a model sent since the last one ended."""

    def __init__(self, settings: Settings, plan: ContactPlan, messages: Messages, wanted: int) -> None:
        self.plan, self.wanted, count = plan, wanted, len(plan.satellites)
        self.ground = SizedGround(messages, settings, plan, self._heard)
        workload = Workload.of(settings, messages.model_bytes, messages.update_bytes, training_ms(settings, count))
        outages = parse_outages(settings.faults.outages, plan)
        self.controller = CONTROLLERS[settings.schedule.mode](plan, settings, workload, outages, self.ground)
        self.controller.until_ms = NEVER
        self.ends_ms: list[int] = []
        self.owing, self.left_out = np.ones(count, bool), np.zeros(count, bool)
        self.after_dispatch = 0  # Only the models of later dispatches count.
        self.gained = plan.start_ms, 0  # The time and the round at which the sweep last gained a satellite.

    def fly(self, keep_rounds: bool) -> Flight:
        controller, metrics, start_ms, rounds = self.controller, RunMetrics(), self.plan.start_ms, list[Round]()

        def count(ended: Round | None) -> None:
            if ended:
                metrics.count(ended, start_ms)
                if keep_rounds:
                    rounds.append(ended)

        while len(self.ends_ms) < self.wanted:
            count(controller.step())
            self._require_progress()
        count(controller.last_round())
        names = [str(self.plan.satellites[at]) for at in np.flatnonzero(self.left_out)]
        hours = [(end_ms - start_ms) / HOUR_MS for end_ms in self.ends_ms]
        return Flight(hours, metrics, len(self.owing) - len(names), names, rounds)

    def _heard(self, satellites: list[int]) -> None:
        controller = self.controller
        for satellite in satellites:
            if self.owing[satellite] and self.ground.sent_in[satellite] > self.after_dispatch:
                self.owing[satellite], self.gained = False, (controller.now_ms, controller.round_number)
        if satellites and len(self.ends_ms) < self.wanted and not self._awaited().any() and not self.owing.all():
            self.ends_ms.append(controller.now_ms)
            self.left_out |= self.owing
            self.owing[:], self.after_dispatch = True, self.ground.number
            if len(self.ends_ms) == self.wanted:
                controller.until_ms = controller.now_ms

    def _awaited(self) -> Mask:
        """No sweep waits for a satellite that was retired, or that has no more contacts or power."""
        return np.asarray(self.owing & ~(self.controller.detector.retired | self.controller.selector.stranded))

    def _require_progress(self) -> None:
        controller, (since_ms, since_round) = self.controller, self.gained
        idle_ms, rounds = controller.now_ms - since_ms, controller.round_number - since_round
        turn = math.ceil(len(self.owing) / controller.cohort)
        if rounds > max(MOST_IDLE_ROUNDS * (idle_ms <= PATIENCE_MS), PATIENCE_TURNS * turn):
            awaited = self._awaited() if self._awaited().any() else self.owing
            names = listing(self.plan.satellites[at] for at in np.flatnonzero(awaited))
            raise RunError(
                f"Sweep {len(self.ends_ms) + 1} does not end: {rounds:,} rounds and {idle_ms / HOUR_MS:.0f} hours"
                f" brought no update from {names}. Try schedule.policy=fair, or a longer schedule.deadline-seconds.",
                status="starved",
            )
