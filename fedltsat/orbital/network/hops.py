"""A transfer over one link."""

from collections.abc import Iterable
from typing import NamedTuple

# The directions, under the names that they have in federated learning and in the stored tables.
TO_SPACE, TO_GROUND = "down", "up"
GROUND = -1  # The end of a hop that is not a satellite.
NO_STATION = -1  # The station of a crosslink.
SEVERAL = -1  # The owner of a broadcast or of a sum.


class Cargo(NamedTuple):
    """A message as the network sees it: whose it is, which way it goes, and its bytes."""

    owner: int
    direction: str
    size: int


class Hop(NamedTuple):
    """`owner` is the satellite whose message it carries, and `size` is in bytes."""

    start_ms: int
    end_ms: int
    owner: int
    direction: str
    sender: int
    receiver: int
    station: int
    size: int


def in_table_order(hops: Iterable[Hop]) -> list[Hop]:
    """By time. Copies of a broadcast that leave together stand with the last station first."""
    return sorted(hops, key=lambda hop: (*hop[:5], -hop.station, hop.receiver, hop.size))
