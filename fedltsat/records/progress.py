"""Progress and the closing summary: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fedltsat.console import say
from fedltsat.records import folder as files
from fedltsat.records.wording import hours, quality, size, summary_lines

if TYPE_CHECKING:
    from fedltsat.records.tables import RoundRow

Advance = Callable[[int, str], None]  # How many steps are done, and a word on the latest.
PLAIN_LINES = 10
PLAIN_SILENCE_SECONDS = 30.0


@contextmanager
def progress(unit: str, total: int, only_on_terminal: bool = False) -> Iterator[Advance]:
    if not sys.stdout.isatty():
        yield (lambda done, text: None) if only_on_terminal else _plain(unit, total)
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    note = TextColumn("{task.description}", markup=False)
    with Progress(unit, MofNCompleteColumn(), BarColumn(20), TimeRemainingColumn(), note, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, text: bar.update(task, completed=done, description=text)


def round_reporter(advance: Advance) -> Callable[["RoundRow"], None]:
    latest = "no score yet"

    def report(row: "RoundRow") -> None:
        nonlocal latest
        if (row.error, row.loss) != (None, None):
            latest = quality(row._asdict())
        advance(row.round, f"{latest}, {hours(row.mission_seconds)}, {size(row.bytes_up)} to ground")

    return report


def plain_progress(rounds: int) -> Callable[["RoundRow"], None]:
    return round_reporter(_plain("round", rounds))


def print_summary(run: files.Run) -> None:
    lines = [*summary_lines(run.summary), ("Report", str(run.folder / files.REPORT))]
    say("\n" + "\n".join(f"{label:<11}{line}" for label, line in lines))


def _plain(unit: str, total: int) -> Advance:
    last = time.monotonic()

    def advance(done: int, text: str) -> None:
        nonlocal last
        if done % max(1, total // PLAIN_LINES) == 0 or done == total or time.monotonic() - last > PLAIN_SILENCE_SECONDS:
            say(f"{unit} {done}/{total}: {text}")
            last = time.monotonic()

    return advance
