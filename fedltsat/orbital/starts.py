"""Several start times for one mission, since its hours depend on where the satellites happen to be."""

from fedltsat.errors import InputError
from fedltsat.files.times import DAY_MS, iso
from fedltsat.orbital.network.contact_plan import ContactPlan


def start_offsets_ms(count: int, contacts: ContactPlan) -> list[int]:
    """How long after the scenario's own start each one comes. They are spread over one turn of the Earth."""
    offsets_ms = [DAY_MS * number // count // 1000 * 1000 for number in range(count)]
    if contacts.end_ms is not None and (last_ms := contacts.start_ms + offsets_ms[-1]) >= contacts.end_ms:
        raise InputError(
            f"--starts {count} spreads the starts over a day, up to {iso(last_ms)}, but the contact plan ends at"
            f" {iso(contacts.end_ms)}. Give a longer plan, or use --starts 1 and vary constellation.start."
        )
    return offsets_ms
