"""A run folder's files, and reading them back."""

import csv
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from fedltsat.errors import InputError, RunError
from fedltsat.files.atomic import write_atomically
from fedltsat.files.structured import parse_json
from fedltsat.files.text import read_text
from fedltsat.records import export
from fedltsat.settings import Settings, load_scenario
from fedltsat.settings.flown import applicable

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1
SCENARIO, SUMMARY, MODEL, REPORT, SKY = "scenario.toml", "summary.json", "model.safetensors", "report.html", "sky.json"
ROUNDS, TRANSFERS, FAULTS, SATELLITES = "rounds.csv", "transfers.csv", "faults.csv", "satellites.csv"
UPDATES, POWER = "updates.csv", "power.csv"
APP_TABLES = METRICS, MESSAGES = "metrics.csv", "messages.csv"  # Only a flown app has these.
CHECKPOINT = "checkpoint/state.safetensors"
STUDY = "study.json"
PLAN, CANDIDATES = "plan.json", "candidates.csv"
_LOCK = ".lock"
_TABLES = (ROUNDS, TRANSFERS, FAULTS, SATELLITES, UPDATES, POWER)
_OWN_NAMES = (SCENARIO, SUMMARY, MODEL, REPORT, SKY, *_TABLES, "checkpoint", STUDY)


@dataclass(frozen=True)
class Run:
    """A run folder, as `run` returns it. In a notebook it shows its report.

    Args:
        folder: A folder that a run has written.

    Raises:
        InputError: The folder holds no run.

    Example:
        >>> fedltsat.run(settings={"rounds": 3, "task.features": 5}, out="short").summary["status"]
        'done'
        >>> fedltsat.Run("short").dataframe()["answered"].tolist()
        [10, 10, 10]
    """

    folder: Path

    def __post_init__(self) -> None:
        object.__setattr__(self, "folder", Path(self.folder))
        if not (self.folder / SCENARIO).is_file():
            raise InputError(f"{self.folder}: not a run folder: it has no {SCENARIO}.")

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Every setting as resolved, under its dotted key."""
        settings = read_settings(self.folder)
        return applicable(settings) if is_flown(self.folder) else settings.flat()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """`summary.json`: the status, the final scores, seconds of mission, bytes, and what the target cost."""
        return read_json(self.folder / SUMMARY)

    @cached_property
    def rounds(self) -> list[dict[str, Any]]:
        """The rows of `rounds.csv`, with numbers as numbers and None for what was not measured."""
        return list(round_rows(self.folder))

    @cached_property
    def transfers(self) -> list[dict[str, str]]:
        """The rows of `transfers.csv`, as text."""
        return list(table_rows(self.folder / TRANSFERS))

    @cached_property
    def model(self) -> dict[str, Any]:
        """The ground's model, ready for `load_state_dict`."""
        from safetensors.torch import load_file

        return load_file(self.folder / MODEL)

    def dataframe(self, table: str = "rounds") -> "DataFrame":
        """One of the folder's tables, with its times in UTC. Needs pandas.

        Args:
            table: The name of a CSV file, such as `rounds`, `transfers`, `updates`, `satellites` or `faults`.
                A flown app also has `metrics` and `messages`.
        """
        return export.data_frame(self.folder, table)

    def to_tensorboard(self, logdir: str | Path | None = None) -> Path:
        """Write the scores by round, by minute of mission and by kilobyte, and return where. Needs tensorboard.

        Args:
            logdir: A folder for this run alone. Default: `tensorboard` in the run's folder.
        """
        return export.write_curves(round_rows(self.folder), Path(logdir or self.folder / "tensorboard"))

    def _repr_html_(self) -> str | None:
        return export.inline_report(self.folder / REPORT)


def read_settings(folder: Path) -> Settings:
    return load_scenario(Run(folder).folder / SCENARIO)


def is_flown(folder: Path) -> bool:
    """Whether it holds the run of someone else's Flower app."""
    return (folder / MESSAGES).exists() and (folder / SUMMARY).exists() and "app" in read_json(folder / SUMMARY)


def require_resumable(folder: Path) -> None:
    if is_flown(folder):
        raise InputError(
            f"{folder}: a flown app cannot be resumed, since a ServerApp cannot be saved part of the way through."
            " Fly it again from the start."
        )


def read_json(path: Path) -> dict[str, Any]:
    """One of our own JSON files, if its format is known."""
    document = parse_json(read_text(path), str(path))
    version = document.get("format") if isinstance(document, dict) else None
    if version != FORMAT:
        raise InputError(f"{path}: format {version!r} is not one that this version reads. Upgrade fedltsat.")
    return dict(document)


def write_json(path: Path, content: dict[str, Any], indent: int | None = 1) -> None:
    write_atomically(path, json.dumps({"format": FORMAT, **content}, indent=indent, ensure_ascii=False) + "\n")


def table_rows(path: Path) -> Iterator[dict[str, str]]:
    """The whole rows of one of our own tables, which a kill may have cut short."""
    if path.exists():
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield from csv.DictReader(line for line in file if line.endswith("\n"))


def round_rows(folder: Path) -> Iterator[dict[str, Any]]:
    for line, row in enumerate(table_rows(folder / ROUNDS), 2):
        try:
            yield {key: None if not cell else int(cell) if cell.isdigit() else float(cell) for key, cell in row.items()}
        except (ValueError, AttributeError):
            raise InputError(f"{folder / ROUNDS}, line {line}: not a row of numbers. Was the file edited?") from None


def require_done(folder: Path, otherwise: str) -> None:
    """Raise what went wrong in a run that another process flew. `flwr run` exits with 0 whatever happened."""
    summary: dict[str, Any] = read_json(folder / SUMMARY) if (folder / SUMMARY).exists() else {"status": "failed"}
    if summary["status"] != "done" or _stopped_short(summary, read_settings(folder)):
        raise RunError(summary.get("message") or otherwise, summary["status"])


def _stopped_short(summary: dict[str, Any], settings: Settings) -> bool:
    return summary["rounds"] < settings.run.rounds and not (settings.evaluation.stop_at_target or settings.run.hours)


def new_folder(out: str | Path | None, name: str = "run", more_names: Iterable[str] = ()) -> Path:
    """Where a new run may be written. Nothing is created yet."""
    if out is None:
        stem = f"{name}-{datetime.now().astimezone():%Y%m%d-%H%M%S}"
        paths = (Path("runs", stem + (f"-{n}" if n > 1 else "")) for n in count(1))
        return next(path for path in paths if not path.exists())
    folder = Path(out)
    if blocker := next((path for path in [folder, *folder.parents] if path.is_file()), None):
        raise InputError(f"{blocker}: is a file, so it cannot hold a run.")
    if (folder / PLAN).exists():
        raise InputError(f"{folder}: already holds a plan ({PLAN}). Choose another --out.")
    if taken := [name for name in (*_OWN_NAMES, *more_names) if (folder / name).exists()]:
        cure = "" if more_names else ", or use `fedltsat resume`"
        raise InputError(f"{folder}: already holds a run ({taken[0]}). Choose another --out{cure}.")
    return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keeps a second process out of the folder. The lock goes when its holder does, however it dies."""
    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another process is writing to this folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()
