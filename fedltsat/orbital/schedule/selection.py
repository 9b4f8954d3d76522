"""Asking the policy: what it is shown, how far ahead the ground looks for it, and what it may answer."""

import reprlib
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from fedltsat.errors import RunError
from fedltsat.files.keeper import Keeper
from fedltsat.files.times import HOUR_MS
from fedltsat.orbital.bodies import Floats, Ints, Mask
from fedltsat.orbital.network.capacity import NEVER
from fedltsat.orbital.network.forecast import Forecaster
from fedltsat.orbital.network.window import Window
from fedltsat.orbital.schedule.courier import Courier
from fedltsat.orbital.schedule.forecasts import Forecasts
from fedltsat.orbital.schedule.policies import POLICIES, after_round, make_policy
from fedltsat.orbital.schedule.policy import View
from fedltsat.settings import Settings

# A satellite with this many times the fleet's need has waited long enough to ask whether it can be served at all.
SUSPICIOUS_NEED = 2.0
# A cohort is not booked on trial if its whole queue is shorter than the first of these, or if each exchange is on the
# air for longer than the second: it then takes several passes anyway, and one more changes little.
SHORT_QUEUE_MS, LONG_EXCHANGE_MS = 60_000, HOUR_MS // 2
# A member is held up when it is this much later than the forecast and the whole queue explain: it has lost an orbit.
HELD_UP_MS = HOUR_MS


class Pick(NamedTuple):
    """When the policy is asked. Its random draws are keyed on `number`."""

    now_ms: int
    round_number: int
    number: int
    avoided: frozenset[int]
    deadline_ms: int


class Selector:
    """Keeps what policies see. A satellite is `stranded` when it has no contact as far ahead as anyone looks."""

    def __init__(self, courier: Courier, settings: Settings) -> None:
        self._courier, self._settings, count = courier, settings, len(courier.outlook.plan.satellites)
        self.policy = make_policy(settings)
        self._keeper = Keeper(self.policy)
        self.is_built_in = settings.schedule.policy in POLICIES
        self.need, self.last_heard, self.stranded = np.ones(count), np.full(count, -1.0), np.zeros(count, bool)
        self.in_time = np.ones(count, bool)  # Those that could have met the last deadline.
        self._forecaster = lru_cache(maxsize=4)(Forecaster)

    def choose(self, pick: Pick, wanted: int, eligible: Mask) -> list[int]:
        """The policy's answer, in the order in which its members can be served. Empty if none can meet the deadline."""
        forecasts = Forecasts(self._courier, self._forecaster, pick.now_ms, pick.avoided)
        self._look_for(forecasts, np.flatnonzero(eligible & ~self.stranded & (self.need > SUSPICIOUS_NEED)))
        while len(candidates := np.flatnonzero(eligible & ~self.stranded)):
            if pick.deadline_ms < NEVER:
                delivered_ms = forecasts.within(self._window_until(pick.deadline_ms)).delivered_ms
                self.in_time = eligible & ~self.stranded & (delivered_ms <= pick.deadline_ms)
                if not self.in_time.any():
                    self._look_for(forecasts, candidates)
                    break
                candidates = np.flatnonzero(self.in_time)
            cohort = min(wanted, len(candidates))
            if not (enough := self._look_for(forecasts, candidates, cohort)):
                continue
            view = View(
                cohort=cohort,
                round=pick.round_number,
                now_seconds=self._mission_seconds(pick.now_ms),
                last_heard=self.last_heard.copy(),
                need=self.need.copy(),
                forecast=partial(forecasts.seconds, enough),
                _candidates=candidates,
                _charges=partial(self._charges, pick.now_ms),
                _held_up=partial(self._held_up, forecasts, enough),
                _seed=[self._settings.run.seed, pick.number],
            )
            chosen = self._checked(self.policy.choose(view), candidates, cohort)
            if found := self._look_for(forecasts, chosen):
                return forecasts.by_reach(found, chosen)
        return []

    def in_order(self, now_ms: int, members: Ints, avoided: frozenset[int]) -> list[int]:
        """Members that no policy picked, in the order in which they can be served. The stranded come last."""
        forecasts = Forecasts(self._courier, self._forecaster, now_ms, avoided)
        while not (found := self._look_for(forecasts, members[~self.stranded[members]])):
            pass  # Each failure strands at least one more.
        return forecasts.by_reach(found, members)

    def served(self, now_ms: int, heard: list[int], had_their_turn: list[int], gone: Mask) -> None:
        self.last_heard[heard] = self._mission_seconds(now_ms)
        if len(servable := np.flatnonzero(self.in_time & ~self.stranded & ~gone)):
            self.need = after_round(self.need, np.array(heard + had_their_turn, np.int64), servable)

    def refuse(self, cause: str) -> RunError:
        return RunError(f"schedule.policy: {type(self.policy).__name__}.choose {cause}.")

    def state_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("need", "last_heard", "stranded", "in_time")}
        return arrays | {"policy": self._keeper.save()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        arrays = dict(state)
        self._keeper.restore(arrays.pop("policy"))
        vars(self).update(arrays)

    def _mission_seconds(self, time_ms: int) -> float:
        return (time_ms - self._courier.outlook.plan.start_ms) / 1000

    def _look_for(self, forecasts: Forecasts, satellites: Ints, enough: int | None = None) -> Window | None:
        """The first window in which enough of them (or all) deliver. If none is, those that never do are stranded."""
        spare = len(satellites) - (enough or len(satellites))
        for window in self._courier.outlook:
            if not len(satellites):
                return window
            never = np.isinf(forecasts.within(window).delivered_ms[satellites])
            if np.count_nonzero(never) <= spare:
                return window
            # One that SGP4 loses first is retired then. Looking further would cost a large fleet minutes, for nothing.
            if np.count_nonzero(decaying := never & window.ever_failed[satellites]) > spare:
                never = decaying
                break
        self.stranded[satellites[never]] = True
        return None

    def _window_until(self, time_ms: int) -> Window:
        for window in self._courier.outlook:
            if window.end_ms >= time_ms:
                break
        return window

    def _held_up(self, forecasts: Forecasts, window: Window, cohort: Iterable[int]) -> dict[int, float]:
        members, workload = np.fromiter(cohort, np.int64), self._courier.workload
        air_ms = window.to_space.best.transmit_ms(0, workload.model_bytes)
        air_ms += window.to_ground.best.transmit_ms(0, workload.update_bytes)
        queue_ms = len(members) * air_ms
        if self._settings.schedule.mode == "async" or queue_ms < SHORT_QUEUE_MS or air_ms > LONG_EXCHANGE_MS:
            return {}
        now_ms, summed = forecasts.now_ms, self._settings.uplink.sum_in_orbit
        arrivals = self._courier.rehearse(now_ms, forecasts.by_reach(window, members), forecasts.avoided, summed=summed)
        latest_ms = forecasts.within(window).delivered_ms[members].max() + queue_ms + HELD_UP_MS
        return {member: (at_ms - now_ms) / 1000 for member, at_ms in arrivals.items() if at_ms > latest_ms}

    def _charges(self, now_ms: int) -> Floats:
        power, battery_wh = self._courier.power, self._settings.power.battery_wh
        return power.charges_wh(now_ms) / battery_wh if power and battery_wh else np.ones(len(self.need))

    def _checked(self, answer: Any, candidates: Ints, cohort: int) -> Ints:
        if self.is_built_in:
            return np.asarray(answer)
        listed: list[Any] = list(answer) if isinstance(answer, Iterable) and getattr(answer, "ndim", 1) == 1 else [None]
        if not all(isinstance(item, Integral) and not isinstance(item, bool) for item in listed):
            raise self.refuse(f"returned {reprlib.repr(answer)}, but must return a list of some of view.candidates")
        if strangers := sorted(set(listed) - set(candidates.tolist())):
            raise self.refuse(f"returned {strangers[0]}, which is not one of view.candidates")
        if len(set(listed)) < len(listed):
            raise self.refuse("returned a satellite twice")
        if self._settings.schedule.mode == "async" and len(listed) > cohort:
            raise self.refuse(
                f"returned {len(listed)} satellites, but view.cohort is {cohort}, and in async no more fit"
            )
        if self._settings.schedule.mode == "sync" and not listed:
            raise self.refuse("returned no satellite, but a round needs at least one")
        return np.array(listed, np.int64)
