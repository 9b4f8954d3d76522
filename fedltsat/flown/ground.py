"""The `Ground` of a flown app. All that the app has for one satellite travels together, and so do the replies."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from flwr.app import MessageType, Metadata

from fedltsat.errors import log
from fedltsat.flown.nodes import Answer, AppNodes
from fedltsat.flown.wire import Coded, Coder, Memory
from fedltsat.link.frames import OVERHEAD_BYTES
from fedltsat.orbital.bodies import Ints
from fedltsat.orbital.network.faults import Miss
from fedltsat.orbital.schedule.exchange import Payload, Receipt, Trained, Workload
from fedltsat.rng import Purpose, draw
from fedltsat.settings import Settings

APP_ERROR = "app error"


@dataclass(eq=False)
class Letter:
    """A message, and what becomes of it. The `whole` sizes are those with no compression."""

    satellite: int
    metadata: Metadata
    data: bytes  # The content as the app gave it, and once it is coded, as the satellite gets it.
    bytes_down: int = 0
    bytes_up: int = 0
    whole_bytes_up: int = 0
    answer: Answer | None = None  # As the ground gets it, if it does.
    miss: str = ""

    @property
    def trains(self) -> bool:
        return self.metadata.message_type.partition(".")[0] == MessageType.TRAIN

    @property
    def label(self) -> bytes:
        """What goes to space beside the content."""
        return f"{self.metadata.message_type} {self.metadata.group_id}".encode()


@dataclass
class _Link:
    """A satellite's feedback. Both ends move on only when a reply arrives, so that no loss can part them."""

    down: Memory = field(default_factory=dict)
    up: Memory = field(default_factory=dict)


class AppGround:
    def __init__(self, settings: Settings, nodes: AppNodes, train_ms: Ints) -> None:
        self.nodes, self._seed, self._train_ms = nodes, settings.run.seed, train_ms
        self._down, self._up = Coder(settings, "downlink"), Coder(settings, "uplink")
        self._links = [_Link()] * len(train_ms)
        self._next_links: dict[int, _Link] = {}
        self._letters: dict[int, list[Letter]] = {}
        self._payloads: dict[int, Payload] = {}
        self._reply_bytes: dict[str, int] = {}  # The latest of each type of message.
        self._number = 0
        self.patience_seconds: float | None = None  # The app's own timeout, which is on the wall clock.
        self.usual = Workload(OVERHEAD_BYTES, OVERHEAD_BYTES, train_ms, broadcast=True, thrifty=False)

    def post(self, number: int, letters: Iterable[Letter]) -> Workload:
        """Code the messages of the next exchange, and say what it will take."""
        self._number, self._letters, self._payloads = number, {}, {}
        for letter in letters:
            self._letters.setdefault(letter.satellite, []).append(letter)
        seed = int(draw(self._seed, Purpose.DOWNLINK, number)[0] >> 1)
        coded: dict[tuple[bytes, int], Coded] = {}  # Satellites that are in step share the work, and the memory.
        trainings, reply_bytes = np.zeros_like(self._train_ms), 0
        for satellite, own in self._letters.items():
            link, content = self._links[satellite], []
            memory = link.down
            for letter in own:
                if (key := (letter.data, id(memory))) not in coded:
                    coded[key] = self._down.code(letter.data, memory, seed)
                sent, letter.data, memory = coded[key]
                letter.bytes_down = OVERHEAD_BYTES + len(letter.label) + len(sent)
                content += [letter.label, sent]
            self._next_links[satellite] = _Link(memory, link.up)
            self._payloads[satellite] = Payload(sum(letter.bytes_down for letter in own), tuple(content))
            trainings[satellite] = sum(letter.trains for letter in own)
            reply_bytes = max(reply_bytes, sum(map(self._expected_bytes, own)))
        model_bytes = max(payload.size for payload in self._payloads.values())
        workload = self.usual._replace(model_bytes=model_bytes, update_bytes=reply_bytes)
        if trainings.any():
            self.usual = workload
        return workload._replace(train_ms=self._train_ms * trainings)

    def offline(self) -> Collection[int]:
        return ()

    def dispatch(self, number: int, round_number: int, satellites: list[int]) -> Mapping[int, Payload]:
        return {satellite: self._payloads[satellite] for satellite in satellites}

    def train(self, satellites: list[int]) -> Trained:
        sizes = {}
        with self.nodes.side.turn():
            for satellite in sorted(satellites):
                letters = self._letters[satellite]
                seconds = sum(self._answer(letter, place) for place, letter in enumerate(letters))
                if self.patience_seconds is None or seconds <= self.patience_seconds:
                    sizes[satellite] = sum(letter.bytes_up for letter in letters)
                else:
                    log.warning(
                        f"A ClientApp ran for longer than the app's timeout of {self.patience_seconds:g} s,"
                        " so its reply is dropped, as under Flower."
                    )
        return Trained(sizes)

    def sum_size(self, satellites: Collection[int]) -> int:
        raise AssertionError("Sums in orbit are refused before an app is flown.")

    def absorb(
        self, round_number: int, arrived: list[int], sums: Sequence[list[int]], missed: Iterable[int]
    ) -> Receipt:
        for satellite in missed:
            del self._next_links[satellite]
            for letter in self._letters[satellite]:
                letter.answer = None
        refused = {}
        for satellite in arrived:
            self._links[satellite] = self._next_links.pop(satellite)
            if any(letter.answer and letter.answer.error for letter in self._letters[satellite]):
                refused[satellite] = Miss(APP_ERROR, blameless=True)
        return Receipt({satellite: 0 for satellite in arrived if satellite not in refused}, refused)

    def retire(self, satellite: int) -> None:
        """It relays for no one, and no policy offers it. The app may still write to it."""

    def _answer(self, letter: Letter, place: int) -> float:
        """Make and code the reply, and return the wall-clock seconds that the ClientApp took."""
        satellite, link = letter.satellite, self._next_links[letter.satellite]
        purposes = np.array([Purpose.TRAINING, Purpose.UPLINK])
        training_seed, coding_seed = (draw(self._seed, purposes, self._number, satellite, place) >> 1).tolist()
        answer = self.nodes.call(satellite, letter.metadata, letter.data, training_seed)
        if answer.error:
            letter.bytes_up = letter.whole_bytes_up = OVERHEAD_BYTES + len((answer.error.reason or "").encode())
        else:
            sent, received, link.up = self._up.code(answer.data, link.up, coding_seed, letter.data)
            letter.bytes_up, letter.whole_bytes_up = OVERHEAD_BYTES + len(sent), OVERHEAD_BYTES + len(answer.data)
            self._reply_bytes[letter.metadata.message_type] = letter.bytes_up
            answer = answer._replace(data=received)
        letter.answer = answer
        return answer.wall_seconds

    def _expected_bytes(self, letter: Letter) -> int:
        """The ground keeps a slot for a reply that may never be made, and its forecasts need a size."""
        return self._reply_bytes.get(
            letter.metadata.message_type, letter.bytes_down if letter.trains else OVERHEAD_BYTES
        )
