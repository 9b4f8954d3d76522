"""Random numbers that depend only on their keys, so that any process, batch or NumPy version agrees."""

import random
import sys
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Purpose(IntEnum):
    """Keeps the draws of one satellite in one round apart."""

    DOWNLINK = 1
    UPLINK = 2
    DOWNLINK_LOSS = 3
    UPLINK_LOSS = 4
    TRAINING = 5


def draw(*keys: int | NDArray[Any]) -> NDArray[np.uint64]:
    """64 random bits for each combination of the keys, which broadcast. This is SplitMix64."""
    state = np.zeros(1, np.uint64)
    for key in keys:
        state = state + (np.asarray(key, np.uint64) + np.ones(1, np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> 31
    return state


def seed_generators(seed: int) -> None:
    """Users' code draws from the global generators: Python's, NumPy's and, if it has been imported, PyTorch's."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)
        if torch.accelerator.is_available():
            torch.manual_seed(seed)
