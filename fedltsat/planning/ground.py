"""A ground that has no model. It knows how long each message is, and which of them are the same."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from itertools import pairwise

from fedltsat.orbital.schedule.exchange import Payload, Receipt, Trained
from fedltsat.planning.messages import Messages
from fedltsat.settings import Settings


class SizedGround:
    """Answers the schedule as `GroundServer` does. `heard` is told of each batch of updates that it takes."""

    def __init__(
        self, messages: Messages, settings: Settings, satellites: int, heard: Callable[[list[int]], None]
    ) -> None:
        self._messages, self._feedback, self._heard = messages, settings.downlink.feedback, heard
        self._one_broadcast = settings.uplink.sum_in_orbit and settings.schedule.relay == "grid"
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
        sizes, payloads = self._sizes(satellites), {}
        for satellite in satellites:
            # After a miss, the frame names the satellite's own last exchange, if it has had one.
            retry = (satellite if self._heard_in[satellite] else -1) if satellite in self._unanswered else None
            payloads[satellite] = Payload(sizes[satellite], (retry, self._code(satellite, sizes[satellite])))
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

    def _code(self, satellite: int, size: int) -> Hashable:
        if self._feedback == "delta":
            return -1 - satellite if self._messages.drawn_for_each else self._history[satellite]
        own = self._feedback == "shared" and not self._one_broadcast and size != self._messages.fresh_start_bytes
        return self._heard_in[satellite] if own else None

    def _sizes(self, satellites: list[int]) -> dict[int, int]:
        messages = self._messages
        if self._feedback != "shared":
            return dict.fromkeys(satellites, messages.model_bytes)
        missed = {at: len(self._numbers) - bisect_right(self._numbers, self._heard_in[at]) for at in satellites}
        if self._one_broadcast:
            runs = [more - fewer for fewer, more in pairwise([0, *sorted(set(missed.values()))])]
            return dict.fromkeys(satellites, messages.catch_up_bytes(runs))
        sizes = {count: messages.catch_up_bytes([count]) for count in set(missed.values())}
        return {satellite: sizes[count] for satellite, count in missed.items()}
