"""Synchronous rounds: one cohort at a time, and everyone waits for its last update."""

from collections.abc import Sequence

from fedltsat.orbital.network.capacity import NEVER
from fedltsat.orbital.schedule.controller import Controller
from fedltsat.orbital.schedule.events import Event, Kind
from fedltsat.orbital.schedule.exchange import WAITING, Round
from fedltsat.orbital.schedule.sums import send_sums


class SynchronousController(Controller):
    """A round is three events: PICK, TRAINED when the first update is ready, and DUE when the last is."""

    began_ms = 0
    sums: Sequence[list[int]] = ()

    @property
    def dispatch_number(self) -> int:
        """What the round's random draws are keyed on."""
        return self.round_number

    def choose(self) -> list[int]:
        """The cohort of the round that begins now. A deadline may leave it empty."""
        self.began_ms = self.now_ms
        self._look_around()
        return self._members(self._deadline_ms())

    def _members(self, deadline_ms: int) -> list[int]:
        for eligible in (self.detector.eligible(self.round_number), ~self.detector.gone):
            cohort = self._ask_policy(self.dispatch_number, self.cohort, eligible, deadline_ms)
            if cohort or (eligible & ~self.selector.stranded).any():
                return cohort
        raise self._out_of_contacts()

    def last_round(self) -> None:
        """A round that would end too late does not count."""

    def state_dict(self) -> dict[str, object]:
        return super().state_dict() | {"began_ms": self.began_ms, "sums": self.sums}

    def _answer(self, event: Event) -> Round | None:
        if event.kind == Kind.PICK:
            self._send_models(self.choose())
        elif event.kind == Kind.TRAINED:
            self._send_updates()
        else:
            return self._close()
        return None

    def _send_models(self, cohort: list[int]) -> None:
        number, conditions = self.dispatch_number, self._conditions()
        payloads = self.ground.dispatch(number, self.round_number, cohort) if cohort else {}
        exchanges = self.courier.send_models(number, self.now_ms, payloads, conditions)
        self.exchanges = {exchange.satellite: exchange for exchange in exchanges}
        self.events.push(min([conditions.deadline_ms, *(exchange.trained_ms for exchange in exchanges)]), Kind.TRAINED)

    def _send_updates(self) -> None:
        self.courier.outlook.move_to(self.began_ms)
        self._train()
        exchanges, conditions, self.sums = list(self.exchanges.values()), self._conditions(), []
        if self.sum_in_orbit:
            self.sums = send_sums(self.courier, exchanges, self.ground.sum_size, conditions)
        else:
            for exchange in sorted(exchanges, key=lambda exchange: exchange.trained_ms):
                self.courier.send_update(exchange, conditions)
        if exchanges and all(exchange.stranded for exchange in exchanges):
            waiting = ~self.selector.stranded & ~self.detector.gone
            waiting[list(self.exchanges)] = False
            if not waiting.any():
                raise self._out_of_contacts()
        due_ms = max((exchange.arrived_ms for exchange in exchanges), default=NEVER)
        self.events.push(min(due_ms, conditions.deadline_ms), Kind.DUE)

    def _close(self) -> Round:
        """The round's time goes as that of its last member does, since that is what holds everyone up."""
        length_ms = self.now_ms - self.began_ms
        last = max(self.exchanges.values(), key=lambda exchange: exchange.arrived_ms, default=None)
        if last and (whole_ms := sum(last.spent_ms)):
            self.spent_ms = [spent_ms * length_ms // whole_ms for spent_ms in last.spent_ms]
        self.spent_ms[WAITING] += length_ms - sum(self.spent_ms)
        self._settle(self.exchanges.values(), self.sums)
        self.events.push(self.now_ms, Kind.PICK)
        return self.end_round(cut_short=True)

    def _deadline_ms(self) -> int:
        limit = self.schedule.deadline_seconds
        return NEVER if limit is None else self.began_ms + round(1000 * limit)
