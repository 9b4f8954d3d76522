"""The two ways that a command fails, and the log that carries its warnings."""

import difflib
import logging
import sys
from collections.abc import Iterable

log = logging.getLogger("fedltsat")


class InputError(ValueError):
    """Something that the user gave is wrong. The text names the place, the cause and the cure.

    It is raised before any training, and the command exits with 2.

    Example:
        >>> fedltsat.run(settings={"schedule.cohrt": 5})
        Traceback (most recent call last):
        fedltsat.errors.InputError: schedule.cohrt is not a setting. Did you mean schedule.cohort?
    """


class RunError(RuntimeError):
    """A run began and could not finish. Its folder keeps what it recorded, and the command exits with 1.

    Args:
        message: What went wrong, and what to change.
        status: As in `summary.json`: `diverged`, `out-of-contacts` or `failed`. It is kept as an attribute.

    Example:
        >>> try:
        ...     fedltsat.run(settings={"solver.step-size": 1e40, "task.features": 5})
        ... except fedltsat.RunError as error:
        ...     print(error.status)
        diverged
    """

    def __init__(self, message: str, status: str = "failed") -> None:
        super().__init__(message)
        self.status = status


class Remarks(logging.Handler):
    """Collects the warnings of a block, for the run's summary. They are still shown as they come."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def __enter__(self) -> "Remarks":
        log.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        log.removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if (line := record.getMessage()) not in self.lines:
            self.lines.append(line)


class _Console(logging.Handler):
    """Shows each warning once, on whatever is the standard error now: a progress bar may have replaced it."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := one_line(record.getMessage())) not in self.shown:
            self.shown.add(line)
            sys.stderr.write(f"warning: {line}\n")


def show_warnings() -> None:
    """Print warnings, unless the program has set up logging of its own."""
    if not log.hasHandlers():
        log.addHandler(_Console())


def one_line(text: str) -> str:
    """Text from a user's file cannot move the cursor or add lines."""
    return "".join(character if character.isprintable() else " " for character in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing if none is near."""
    nearest = difflib.get_close_matches(word, list(known), n=1, cutoff=0.6)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a one-line message."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
