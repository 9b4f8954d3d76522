"""What the schedule asks of the ground, and what it reports: sizes, times and causes, and never a vector."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from fedltsat.orbital.bodies import Ints
from fedltsat.orbital.network.faults import NO_CONTACT, NO_POWER, Miss
from fedltsat.orbital.network.hops import Hop
from fedltsat.orbital.spacecraft.battery import Reading
from fedltsat.settings import Settings

ACTIVITIES = ("waiting", "to_space", "training", "to_ground", "charging")
WAITING, SENDING_TO_SPACE, TRAINING, SENDING_TO_GROUND, CHARGING = range(len(ACTIVITIES))


class Workload(NamedTuple):
    """The usual bytes of the two messages, which forecasts go by, and how long each satellite trains.

    With `broadcast`, the members of a dispatch usually get the same message. With `thrifty`, the ground sends no
    copy of a message that a relay could pass on.
    """

    model_bytes: int
    update_bytes: int
    train_ms: Ints
    broadcast: bool
    thrifty: bool

    @classmethod
    def of(cls, settings: Settings, model_bytes: int, update_bytes: int, train_ms: Ints) -> "Workload":
        feedback = settings.downlink.feedback
        thrifty = feedback == "shared" or settings.uplink.sum_in_orbit
        return cls(model_bytes, update_bytes, train_ms, feedback != "delta", thrifty)


class Payload(NamedTuple):
    """A message to space. Those of equal content are sent as one."""

    size: int
    content: Hashable


class Trained(NamedTuple):
    """The bytes of each update, and the satellites whose Flower node gave no answer."""

    sizes: Mapping[int, int]
    silent: Collection[int] = ()


class Receipt(NamedTuple):
    """The staleness of each update that the ground took, and why it refused the others."""

    staleness: Mapping[int, int]
    refused: Mapping[int, Miss]


class Ground(Protocol):
    """Answers the schedule's events. A satellite has one exchange outstanding, from `dispatch` to `absorb`."""

    def offline(self) -> Collection[int]:
        """The satellites whose Flower node is known to be away."""

    def dispatch(self, number: int, round_number: int, satellites: list[int]) -> Mapping[int, Payload]:
        """The model for each, or for those of them that the strategy wants. `number` rises with each call."""

    def train(self, satellites: list[int]) -> Trained:
        """Have these, which get their model, make their updates."""

    def sum_size(self, satellites: Collection[int]) -> int:
        """The bytes of the sum of these satellites' updates."""

    def absorb(
        self, round_number: int, arrived: list[int], sums: Sequence[list[int]], missed: Iterable[int]
    ) -> Receipt:
        """Take in the updates that arrived, and stop waiting for the rest."""

    def retire(self, satellite: int) -> None:
        """Go on without this satellite."""


@dataclass(slots=True)
class Exchange:
    """A model's way to one satellite and its update's way back. After a `miss`, the times are those expected."""

    satellite: int
    number: int
    sent_ms: int
    received_ms: int
    trained_ms: int
    arrived_ms: int = 0
    size: int | None = None  # Of the update, once it has been made.
    miss: Miss | None = None
    staleness: int = 0
    spent_ms: list[int] = field(default_factory=lambda: [0] * len(ACTIVITIES))

    @property
    def stranded(self) -> bool:
        """Whether it failed for want of any contact, or of the power for one."""
        return self.miss is not None and self.miss.cause in (NO_CONTACT, NO_POWER)

    def spend(self, activity: int, length_ms: int, waiting_ms: int = 0, charging_ms: int = 0) -> None:
        """Count time against an activity, less the parts of it that went on waiting for a pass or a battery."""
        self.spent_ms[activity] += length_ms - waiting_ms - charging_ms
        self.spent_ms[WAITING] += waiting_ms
        self.spent_ms[CHARGING] += charging_ms


class Round(NamedTuple):
    """All that happened between one round's end and the next. `spent_ms` has a time for each of `ACTIVITIES`."""

    number: int
    end_ms: int
    absorbed: list[Exchange]
    hops: list[Hop]
    faults: list[tuple[int, str]]
    spent_ms: list[int]
    readings: list[tuple[int, Reading]]
