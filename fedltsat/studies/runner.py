"""Running a study's runs on every core. Each has a folder named after its inputs, so none is done twice."""

import json
import logging
import multiprocessing
import os
import shutil
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from fedltsat import __version__
from fedltsat.errors import InputError, RunError, log
from fedltsat.files.plugins import is_held
from fedltsat.machine import end_with_parent, importing_torch, usable_cores
from fedltsat.records import folder as files
from fedltsat.records.progress import progress
from fedltsat.records.wording import quality
from fedltsat.settings import Settings, validate
from fedltsat.settings.inputs import input_digests
from fedltsat.studies.identity import Identity, digest

# A run that ended in one of these ways is a result, and would end so again.
FINAL = ("done", "diverged", "out-of-contacts")


@dataclass(frozen=True)
class Runner:
    folder: Path
    pool: ProcessPoolExecutor
    quiet: bool
    _inputs: dict[str, dict[str, str]] = field(default_factory=dict)

    def folder_of(self, settings: Settings) -> Path:
        """Named after all that a result depends on: the settings, what their files hold, and our version."""
        values = settings.flat()
        names = repr([item for item in values.items() if isinstance(item[1], str) and item[0] != "constellation.start"])
        if names not in self._inputs:
            self._inputs[names] = input_digests(settings, with_times=True)
        return self.folder / "runs" / digest([values, self._inputs[names], __version__])

    def check(self, variants: Sequence[Settings]) -> None:
        """Find bad input in any variant before the first is trained."""
        list(self._each(_check, {path: each for each in variants if not (path := self.folder_of(each)).exists()}))

    def run(self, runs: Sequence[Settings], quiet: bool = False) -> list[dict[str, Any]]:
        """The summary of each run."""
        folders = [self.folder_of(settings) for settings in runs]
        by_kin = sorted(zip(folders, runs, strict=True), key=lambda pair: _shared_work(pair[1]))
        waiting = {folder: settings for folder, settings in by_kin if not _is_final(folder)}
        with progress("run", len(runs), quiet or self.quiet) as advance:
            for done, folder in enumerate(self._each(_fly, waiting), len(runs) - len(waiting) + 1):
                summary = files.read_json(folder / files.SUMMARY)
                advance(done, quality(summary) if summary["status"] == "done" else summary["status"])
        summaries = [files.read_json(folder / files.SUMMARY) for folder in folders]
        for warning in [] if quiet else dict.fromkeys(line for summary in summaries for line in summary["warnings"]):
            log.warning(warning)
        return summaries

    def _each(self, work: Callable[[str, str], None], runs: dict[Path, Settings]) -> Iterator[Path]:
        """Each folder as its work ends. Parts that were given as objects cannot leave this process."""
        here = [folder for folder, settings in runs.items() if any(map(is_held, settings.flat().values()))]
        with _without_main():
            futures = {
                self.pool.submit(work, json.dumps(settings.flat()), str(folder)): folder
                for folder, settings in runs.items()
                if folder not in here
            }
        for folder in here:
            work(json.dumps(runs[folder].flat()), str(folder))
            yield folder
        for future in as_completed(futures):
            future.result()
            yield futures[future]


@contextmanager
def open_study(folder: Path, identity: Identity, jobs: int | None, quiet: bool = False) -> Iterator[Runner]:
    """A runner in a folder that is new, or that holds the same study."""
    marker = folder / files.STUDY
    if not marker.exists():
        files.new_folder(folder)
    elif not identity.is_of(folder):
        raise InputError(f"{folder}: already holds another study. Choose another --out.")
    pool = ProcessPoolExecutor(jobs or usable_cores(), multiprocessing.get_context("spawn"), _start_worker)
    with files.locked(folder):
        if not marker.exists():
            files.write_json(marker, {"identity": identity.digest()})
        others = set(multiprocessing.active_children())
        try:
            yield Runner(folder, pool, quiet)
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


@contextmanager
def _without_main() -> Iterator[None]:
    """A worker would run the user's script again as it starts, and needs nothing from it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _shared_work(settings: Settings) -> tuple[int, str]:
    """Runs with one seed share their data, and those with one sky its passes, if they follow each other."""
    return settings.run.seed, repr((settings.constellation, settings.ground, settings.schedule.relay_hops > 0))


def _is_final(folder: Path) -> bool:
    return (folder / files.SUMMARY).exists() and files.read_json(folder / files.SUMMARY)["status"] in FINAL


def _start_worker() -> None:
    end_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends its workers, and their checkpoints stay.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    log.addHandler(logging.NullHandler())  # The parent shows each warning once, from the summaries.


def _check(settings_json: str, name: str) -> None:
    from fedltsat.server.preflight import prepare

    prepare(validate(json.loads(settings_json)), read_data=False)


def _fly(settings_json: str, name: str) -> None:
    with importing_torch():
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
