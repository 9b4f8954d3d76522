"""How long each satellite takes to train."""

import numpy as np

from fedltsat.errors import InputError
from fedltsat.orbital.bodies import Ints
from fedltsat.settings import Settings

LONGEST_TRAINING_SECONDS = 1e6


def training_ms(settings: Settings, satellites: int) -> Ints:
    """From the work of a round and the computer's speed, if it has one, and else `schedule.train-seconds`."""
    computer = settings.computer
    if computer.gflops is None:
        return np.full(satellites, round(1000 * settings.schedule.train_seconds))
    if computer.round_gflop is None:
        raise InputError(
            "computer.gflops needs the work of a round, and there is no model to count it on."
            " Set computer.round-gflop (a run's scenario.toml has it), or use schedule.train-seconds."
        )
    try:
        gflop = np.broadcast_to(np.array(computer.round_gflop.split(","), float), satellites)
    except ValueError:
        gflop = np.array(np.nan)
    if not (gflop >= 0).all():
        raise InputError(
            f"computer.round-gflop must be one number from 0 up, or one for each of {satellites} satellites."
        )
    if (longest := gflop.max() / computer.gflops) > LONGEST_TRAINING_SECONDS:
        raise InputError(
            f"computer.gflops is {computer.gflops:g}, so a round trains for {longest / 86400:.3g} days. Raise it."
        )
    return np.asarray(np.ceil(1000 * gflop / computer.gflops), np.int64)
