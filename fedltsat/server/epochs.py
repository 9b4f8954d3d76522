"""What a ground that hears only sums can know of single satellites.

It knows the total of the ledger, and not its rows. To retire a satellite, or to restore one that lost its disk, it
begins an *epoch*: every row and every uplink's h restarts from the mean, and each satellite is sent that vector.
A row is then known until its satellite is next heard from.
"""

from collections.abc import Sequence

import numpy as np

from fedltsat.errors import InputError
from fedltsat.link.ground import GroundEnd
from fedltsat.link.protocol import Link
from fedltsat.settings import Settings
from fedltsat.strategies.coordinator import Coordinator


def learn_rows(satellites: Sequence[int], ground_end: GroundEnd, coordinator: Coordinator) -> None:
    """See to it that the ground knows these satellites' last updates without having heard them singly."""
    if coordinator.ledger and ground_end.heard_in_epoch[list(satellites)].any():
        coordinator.ledger.level()
        ground_end.begin_epoch(np.asarray(coordinator.recall(0), ground_end.link.dtype))


def require_useful_sums(settings: Settings, link: Link, coordinator: Coordinator) -> None:
    """Refuse a feedback under which the sum of the codes is not the sum that the strategy needs."""
    uplink, name = settings.uplink, settings.strategy.name
    if not uplink.compresses:
        return  # An exact update and its exact change have the same size, so a satellite can send either.
    if coordinator.ledger and not link.up.shares_memory:
        raise InputError(
            f"uplink.sum-in-orbit: strategy {name} keeps every satellite's latest update, so the ground needs the sum"
            f" of their changes, which uplink.feedback={uplink.feedback} does not send. Use delta."
        )
    if not coordinator.ledger and link.up.shares_memory and link.builds_on_update:
        raise InputError(
            f"uplink.sum-in-orbit: strategy {name} needs the sum of a cohort's updates, and uplink.feedback=delta"
            " sends only their changes. Use cache."
        )
