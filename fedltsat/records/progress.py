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
def progress(unit: str, total: int, only_on_terminal: bool = False, threaded: bool = True) -> Iterator[Advance]:
    """Unless `threaded`, the bar is drawn at each step and by no thread of its own, so the process may fork."""
    if not sys.stdout.isatty():
        yield (lambda done, text: None) if only_on_terminal else _plain(unit, total)
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    note = TextColumn("{task.description}", markup=False)
    columns = unit, MofNCompleteColumn(), BarColumn(20), TimeRemainingColumn(), note
    with Progress(*columns, transient=True, auto_refresh=threaded) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, text: bar.update(task, completed=done, description=text, refresh=not threaded)


@contextmanager
def run_progress(rounds: int, most_hours: float | None) -> Iterator[Callable[["RoundRow"], None]]:
    """What to call after each round of a run."""
    with progress(*_scale(rounds, most_hours)) as advance:
        yield _reporter(advance, rounds, most_hours)


def plain_progress(rounds: int, most_hours: float | None = None) -> Callable[["RoundRow"], None]:
    return _reporter(_plain(*_scale(rounds, most_hours)), rounds, most_hours)


def announce_round(row: "RoundRow") -> None:
    """For a flown app, which has a log of its own and does not say how many rounds it will take."""
    sent = f"{size(row.bytes_up)} to ground, {size(row.bytes_down)} to space"
    say(f"round {row.round}: {quality(row._asdict())}, {hours(row.mission_seconds)}, {sent}")


def _scale(rounds: int, most_hours: float | None) -> tuple[str, int]:
    return ("round", rounds) if most_hours is None else ("percent", 100)


def _reporter(advance: Advance, rounds: int, most_hours: float | None) -> Callable[["RoundRow"], None]:
    latest = "no score yet"

    def report(row: "RoundRow") -> None:
        nonlocal latest
        if (row.error, row.loss) != (None, None):
            latest = quality(row._asdict())
        text = f"{latest}, {hours(row.mission_seconds)}, {size(row.bytes_up)} to ground"
        if most_hours is None:
            advance(row.round, text)
        else:  # The run ends at whichever limit comes first.
            share = max(row.round / rounds, row.mission_seconds / 3600 / most_hours)
            advance(min(100, int(100 * share)), f"round {row.round}, {text}")

    return report


def print_summary(run: files.Run) -> None:
    lines = [*summary_lines(run.summary), ("Report", str(run.folder / files.REPORT))]
    say("\n" + "\n".join(f"{label:<11}{line}" for label, line in lines))


def _plain(unit: str, total: int) -> Advance:
    last, shown, every = time.monotonic(), 0, max(1, total // PLAIN_LINES)

    def advance(done: int, text: str) -> None:
        nonlocal last, shown
        if done // every > shown // every or done == total or time.monotonic() - last > PLAIN_SILENCE_SECONDS:
            say(f"{unit} {done}/{total}: {text}")
            last, shown = time.monotonic(), done

    return advance
