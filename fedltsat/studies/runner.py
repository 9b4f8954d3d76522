"""Running a study's runs on every core. Each has a folder named after its settings, so none is done twice."""

import json
import logging
import multiprocessing
import os
import shutil
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fedltsat.engines.flower import end_with_parent
from fedltsat.errors import InputError, RunError, log
from fedltsat.records import folder as files
from fedltsat.records.progress import progress
from fedltsat.records.wording import quality
from fedltsat.settings import Settings, validate
from fedltsat.studies.design import digest

# A run that ended in one of these ways is a result, and would end so again.
FINAL = ("done", "diverged", "out-of-contacts")


@dataclass(frozen=True)
class Runner:
    folder: Path
    pool: ProcessPoolExecutor

    def folder_of(self, settings: Settings) -> Path:
        return self.folder / "runs" / digest(settings.flat())

    def check(self, variants: Sequence[Settings]) -> None:
        """Find bad input in any variant before the first is trained."""
        fresh = [settings for settings in variants if not self.folder_of(settings).exists()]
        list(self.pool.map(_check, [json.dumps(settings.flat()) for settings in fresh]))

    def run(self, runs: Sequence[Settings], quiet: bool = False) -> list[dict[str, Any]]:
        """The summary of each run."""
        folders = [self.folder_of(settings) for settings in runs]
        # Runs with one seed share their data, so they go together.
        by_seed = sorted(zip(folders, runs, strict=True), key=lambda pair: pair[1].run.seed)
        waiting = {folder: settings for folder, settings in by_seed if not _is_final(folder)}
        futures = [
            self.pool.submit(_fly, json.dumps(settings.flat()), str(folder)) for folder, settings in waiting.items()
        ]
        with progress("run", len(runs), quiet) as advance:
            for done, future in enumerate(as_completed(futures), len(runs) - len(futures) + 1):
                summary = files.read_json(Path(future.result(), files.SUMMARY))
                advance(done, quality(summary) if summary["status"] == "done" else summary["status"])
        summaries = [files.read_json(folder / files.SUMMARY) for folder in folders]
        for warning in [] if quiet else dict.fromkeys(line for summary in summaries for line in summary["warnings"]):
            log.warning(warning)
        return summaries


@contextmanager
def open_study(folder: Path, identity: object, jobs: int | None) -> Iterator[Runner]:
    """A runner in a folder that is new, or that holds the same study."""
    marker = folder / files.STUDY
    if not marker.exists():
        files.new_folder(folder)
    elif files.read_json(marker)["identity"] != digest(identity):
        raise InputError(f"{folder}: already holds another study. Choose another --out.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ProcessPoolExecutor(jobs or cores, multiprocessing.get_context("spawn"), _start_worker)
    with files.locked(folder):
        if not marker.exists():
            files.write_json(marker, {"identity": digest(identity)})
        others = set(multiprocessing.active_children())
        try:
            yield Runner(folder, pool)
        except BrokenProcessPool:
            raise RunError(
                "A worker died, perhaps for lack of memory. Run the same command again, with fewer --jobs."
            ) from None
        except InputError:
            if not (folder / "runs").exists():
                marker.unlink()  # Nothing was run, so the corrected command may have the folder.
            raise
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            pool.shutdown(cancel_futures=True)


def _is_final(folder: Path) -> bool:
    return (folder / files.SUMMARY).exists() and files.read_json(folder / files.SUMMARY)["status"] in FINAL


def _start_worker() -> None:
    end_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers, and their checkpoints stay.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    log.addHandler(logging.NullHandler())  # The parent shows each warning once, from the summaries.


def _check(settings_json: str) -> None:
    from fedltsat.server.preflight import prepare

    prepare(validate(json.loads(settings_json)), read_data=False)


def _fly(settings_json: str, name: str) -> str:
    from fedltsat.engines.local import run_locally
    from fedltsat.server.preflight import prepare
    from fedltsat.server.session import Options

    folder = Path(name)
    try:
        run_locally(prepare(validate(json.loads(settings_json)), read_data=True), folder, Options(lean=True))
    except RunError as error:
        if error.status not in FINAL:
            raise
    shutil.rmtree((folder / files.CHECKPOINT).parent, ignore_errors=True)
    return name
