"""Where a run keeps its vectors, and whether they will fit."""

import shutil
from pathlib import Path

from fedltsat.errors import log
from fedltsat.records.wording import size
from fedltsat.tasks.allocator import available_bytes

# Vectors the size of the model, for each satellite. The ground holds û and the two links' h.
GROUND_VECTORS = 3
# A satellite holds two snapshots of x, z and the links' memories.
ONBOARD_VECTORS = 8
# In files, equal vectors are stored once. That leaves four in use, and as many that the last checkpoint holds on to.
FILED_VECTORS = 8
# Memory then holds what one satellite trains with, and a few for each update that the ground takes in at once.
WORKING_VECTORS, VECTORS_AN_UPDATE = 30, 4
# Vectors go into files from this size, if the fleet's would take this much memory.
LARGE_MODEL_BYTES, LARGE_FLEET_BYTES = 2**18, 2**29


def needs_files(satellites: int, model_bytes: int) -> bool:
    fleet_bytes = satellites * model_bytes * (GROUND_VECTORS + ONBOARD_VECTORS)
    return model_bytes >= LARGE_MODEL_BYTES and fleet_bytes >= LARGE_FLEET_BYTES


def warn_if_too_large(satellites: int, cohort: int, model_bytes: int, simulated: bool) -> None:
    if needs_files(satellites, model_bytes):
        _warn(satellites, model_bytes, WORKING_VECTORS + VECTORS_AN_UPDATE * cohort, "Lower schedule.cohort")
    else:
        vectors = satellites * (GROUND_VECTORS + ONBOARD_VECTORS * simulated)
        _warn(satellites, model_bytes, vectors, "Lower constellation.count")


def warn_if_too_large_for_flower(satellites: int, model_bytes: int) -> None:
    """Flower's simulation holds every node's state in memory, however large."""
    if needs_files(satellites, model_bytes):
        _warn(satellites, model_bytes, satellites * ONBOARD_VECTORS, "Leave out --engine ray")


def warn_if_disk_is_short(folder: Path, satellites: int, model_bytes: int) -> None:
    needed, free = satellites * model_bytes * FILED_VECTORS, shutil.disk_usage(folder).free
    if needs_files(satellites, model_bytes) and needed > free:
        log.warning(f"{folder}: the satellites' state needs up to {size(needed)} of disk, and {size(free)} is free.")


def _warn(satellites: int, model_bytes: int, vectors: int, cure: str) -> None:
    needed, available = vectors * model_bytes, available_bytes()
    if available and needed > 0.8 * available:
        log.warning(
            f"{satellites:,} satellites with a model of {size(model_bytes)} need up to {size(needed)} of memory,"
            f" and there is {size(available)}. {cure}, or freeze part of the model."
        )
