"""Writing `summary.json`, for a run and for a flown app alike."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fedltsat.errors import RunError
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.records import folder as files

MOST_WARNINGS = 100
Ending = Mapping[str, str]  # The status, and for a run that failed its message.
RUNNING, DONE = {"status": "running"}, {"status": "done"}


def ended_by(error: BaseException) -> Ending:
    status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
    message = {"message": str(error)} if str(error) else {}
    return {"status": error.status if isinstance(error, RunError) else status, **message}


def write_summary(
    folder: Path, ending: Ending, figures: Mapping[str, Any], contacts: ContactPlan, warnings: Sequence[str]
) -> None:
    fleet = {"satellites": len(contacts.satellites), "planes": len(contacts.planes)}
    files.write_json(folder / files.SUMMARY, {**ending, **figures, **fleet, "warnings": warnings[:MOST_WARNINGS]})
