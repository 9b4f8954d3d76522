"""Whether a run will fit in memory."""

from fedltsat.errors import log
from fedltsat.records.wording import size
from fedltsat.tasks.allocator import available_bytes

# Vectors the size of the model, for each satellite. The ground holds û and the two links' h.
GROUND_VECTORS = 3
# A satellite holds two snapshots of x, z and the links' memories.
ONBOARD_VECTORS = 8


def needed_bytes(satellites: int, model_bytes: int, simulated: bool) -> int:
    return satellites * model_bytes * (GROUND_VECTORS + ONBOARD_VECTORS * simulated)


def warn_if_too_large(satellites: int, model_bytes: int, simulated: bool) -> None:
    needed, available = needed_bytes(satellites, model_bytes, simulated), available_bytes()
    if available and needed > 0.8 * available:
        log.warning(
            f"{satellites:,} satellites with a model of {size(model_bytes)} need up to {size(needed)} of memory,"
            f" and there is {size(available)}. Lower constellation.count, or freeze part of the model."
        )
