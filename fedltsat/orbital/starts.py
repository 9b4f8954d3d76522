"""Several start times for one mission, since its hours depend on where the satellites happen to be."""

from fedltsat.files.times import DAY_MS


def start_offsets_ms(count: int) -> list[int]:
    """How long after the scenario's own start each one comes. They are spread over one turn of the Earth."""
    return [DAY_MS * number // count // 1000 * 1000 for number in range(count)]
