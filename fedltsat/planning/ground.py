"""A ground that has no model. It knows how long each message is, and which of them are the same."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from itertools import pairwise

from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.orbital.schedule.exchange import Payload, Receipt, Trained
from fedltsat.planning.messages import Messages
from fedltsat.settings import Settings


class SizedGround:
    """Answers the schedule as `GroundServer` does. `heard` is told of each batch of updates that it takes."""

    def __init__(
        self, messages: Messages, settings: Settings, plan: ContactPlan, heard: Callable[[list[int]], None]
    ) -> None:
        self._messages, self._feedback, self._heard = messages, settings.downlink.feedback, heard
        satellites = len(plan.satellites)
        self._in_broadcast = set(range(satellites)) - plan.alone if settings.one_broadcast else set()
        self.number = self._version = 0  # Of the last dispatch, and of the model.
        self._numbers: list[int] = []
        self.sent_in, self._sent_at_version, self._heard_in = ([0] * satellites for _ in range(3))
        # With `delta`, two satellites get the same message only if they were sent the same models before.
        self._history, self._histories = [0] * satellites, dict[Hashable, int]()
        self._unanswered = set[int]()

    def offline(self) -> Collection[int]:
        return ()

    def dispatch(self, number: int, round_number: int, satellites: list[int]) -> dict[int, Payload]:
        self.number = number
        self._numbers.append(number)
        codes, payloads = self._codes(satellites), {}
        for satellite in satellites:
            # After a miss, the frame names the satellite's own last exchange, if it has had one.
            retry = (satellite if self._heard_in[satellite] else -1) if satellite in self._unanswered else None
            payloads[satellite] = Payload(codes[satellite].size, (retry, codes[satellite].content))
            self.sent_in[satellite], self._sent_at_version[satellite] = number, self._version
        self._unanswered.update(satellites)
        return payloads

    def train(self, satellites: list[int]) -> Trained:
        return Trained(dict.fromkeys(satellites, self._messages.update_bytes))

    def sum_size(self, satellites: Collection[int]) -> int:
        return self._messages.sum_bytes(satellites)

    def absorb(
        self, round_number: int, arrived: list[int], sums: Sequence[list[int]], missed: Iterable[int]
    ) -> Receipt:
        staleness = {satellite: self._version - self._sent_at_version[satellite] for satellite in sorted(arrived)}
        for satellite in arrived:
            self._heard_in[satellite] = self.sent_in[satellite]
            if version := self._sent_at_version[satellite]:  # Everyone begins with the first model.
                step = self._history[satellite], version
                self._history[satellite] = self._histories.setdefault(step, len(self._histories) + 1)
        self._unanswered.difference_update(arrived)
        self._version += bool(arrived)
        self._heard(arrived)
        return Receipt(staleness, {})

    def retire(self, satellite: int) -> None:
        pass

    def _codes(self, satellites: list[int]) -> dict[int, Payload]:
        if self._feedback != "shared":
            return {at: Payload(self._messages.model_bytes, self._content(at)) for at in satellites}
        missed = {at: len(self._numbers) - bisect_right(self._numbers, self._heard_in[at]) for at in satellites}
        together = frozenset(missed[at] for at in self._in_broadcast & missed.keys())
        served = {at: together if at in self._in_broadcast else frozenset({missed[at]}) for at in satellites}
        ways = {counts: self._catch_up(sorted(counts)) for counts in set(served.values())}
        return {satellite: ways[counts] for satellite, counts in served.items()}

    def _content(self, satellite: int) -> Hashable:
        if self._feedback != "delta":
            return None
        return -1 - satellite if self._messages.drawn_for_each else self._history[satellite]

    def _catch_up(self, missed: list[int]) -> Payload:
        """For satellites that have missed so many messages. Codes that add are summed between those counts."""
        messages = self._messages
        size = messages.catch_up_bytes([more - fewer for fewer, more in pairwise([0, *missed])])
        if size == messages.fresh_start_bytes:
            return Payload(size, None)
        return Payload(size, tuple(missed) if messages.link.down.codec.adds else missed[-1])
