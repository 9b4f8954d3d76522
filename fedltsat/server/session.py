"""A run from start or checkpoint to its end, and all that it leaves in its folder."""

import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from flwr.serverapp import Grid
from safetensors.torch import save

from fedltsat.errors import InputError, Remarks, RunError, log
from fedltsat.files.atomic import write_atomically
from fedltsat.link.frames import OVERHEAD_BYTES
from fedltsat.link.storage import VectorFolder, storing_in
from fedltsat.orbital.schedule.exchange import Round
from fedltsat.orbital.schedule.modes import CONTROLLERS
from fedltsat.orbital.schedule.prelude import exchange_once
from fedltsat.records import folder as files
from fedltsat.records.checkpoint import read_checkpoint, write_checkpoint
from fedltsat.records.metrics import RunMetrics
from fedltsat.records.sky import describe_sky
from fedltsat.records.summary import DONE, MOST_WARNINGS, RUNNING, Ending, ended_by, write_summary
from fedltsat.records.tables import DETAILS, RoundRow, Tables, write_satellites
from fedltsat.server.ground_server import GroundServer
from fedltsat.server.memory import needs_files, warn_if_disk_is_short
from fedltsat.server.nodes import Nodes
from fedltsat.server.preflight import Prepared
from fedltsat.server.resuming import fingerprint, from_format_1, require_same_mission
from fedltsat.settings import to_toml
from fedltsat.settings.inputs import input_digests

# Checkpoints come at least this far apart, and take no more than this share of the time.
CHECKPOINT_SECONDS = 2.0
CHECKPOINT_SHARE = 0.01


@dataclass(frozen=True)
class Options:
    """`lean` leaves out the transfers and the report, for the many runs of a study."""

    on_round: Callable[[RoundRow], None] = lambda row: None
    lean: bool = False
    roster: Sequence[bytes] = ()


class Session:
    """Opens a folder for a new run, or at its checkpoint. The caller holds the folder's lock."""

    def __init__(self, prepared: Prepared, folder: Path, options: Options) -> None:
        self.prepared, self.folder, self.options = prepared, folder, options
        settings, path = prepared.settings, folder / files.CHECKPOINT
        self._size = len(prepared.mission.shares), prepared.learner.layout.first_weights.nbytes
        self._vectors = VectorFolder(folder) if needs_files(*self._size) else None
        with storing_in(self._vectors):
            self.saved = read_checkpoint(path) if path.exists() else {}
            self.server = GroundServer(prepared, self.saved.get("mission_id") or uuid.uuid4().hex)
        self.controller = CONTROLLERS[settings.schedule.mode](
            prepared.mission.contacts, settings, self.server.workload, prepared.outages, self.server
        )
        self.metrics, self.remarks = RunMetrics(), Remarks()
        self.warnings: list[str] = self.saved.get("warnings", prepared.warnings)
        # A study finds its runs by these digests, so they cannot have changed.
        self._inputs = {} if options.lean else input_digests(settings)
        if self.saved:
            with storing_in(self._vectors):
                self._restore()
        elif (folder / files.SUMMARY).exists() and files.read_json(folder / files.SUMMARY)["status"] == "done":
            raise InputError(f"{folder}: has no checkpoint, so it cannot be resumed.")
        if (done := self.metrics.rounds) > settings.run.rounds:
            raise InputError(f"rounds is {settings.run.rounds}, but {folder} is already at round {done}.")
        if self.controller.now_ms > self.controller.until_ms:
            raise InputError(f"hours is {settings.run.hours:g}, but {folder} is already past that.")

    def announce(self) -> None:
        """Write the settings, and a summary which says that the run is under way."""
        write_atomically(self.folder / files.SCENARIO, to_toml(self.prepared.settings.flat()))
        self._write_summary(RUNNING)

    def fly(self, grid: Grid) -> None:
        """Run the remaining rounds. However that ends, the folder says so."""
        try:
            with storing_in(self._vectors):
                self._fly(grid)
        except OSError as error:
            if error.filename and not Path(error.filename).is_relative_to(self.folder):
                raise  # Not ours: a task's own file.
            cause = error.strerror or error
            raise RunError(
                f"{self.folder}: cannot be written: {cause}. Make room, then use `fedltsat resume`."
            ) from None
        finally:
            if self._vectors:
                self._vectors.close()

    def _restore(self) -> None:
        saved = self.saved
        require_same_mission(self.folder, saved, self.server, self._inputs)
        if saved["format"] == 1:
            saved |= from_format_1(saved.pop("station"), self.server, self.controller)
        self.server.load_state_dict(saved.pop("server"))
        self.controller.load_state_dict(saved.pop("controller"))
        self.metrics = RunMetrics(**saved.pop("metrics"))

    def _fly(self, grid: Grid) -> None:
        settings, mission = self.prepared.settings, self.prepared.mission
        self.server.nodes = nodes = Nodes(grid, mission.shares, settings.faults.timeout_seconds, self.options.roster)
        left_out = DETAILS if self.options.lean else () if settings.power.battery_wh else (files.POWER,)
        self.folder.mkdir(parents=True, exist_ok=True)
        tables = Tables(self.folder, mission.contacts, self.saved.get("lengths", {}), left_out)
        with closing(tables), self.remarks, np.errstate(all="ignore"):
            self.announce()
            warn_if_disk_is_short(self.folder, *self._size)
            if not self.options.lean:
                files.write_json(self.folder / files.SKY, describe_sky(mission.contacts), indent=None)
            try:
                nodes.gather(everyone=True)
                self.server.coordinator.deployed = nodes.durable
                nodes.restore_states(self.saved.pop("satellites", {}))
                self._rounds(nodes, tables)
            except BaseException as error:
                with suppress(OSError):
                    tables.commit()
                    self._finish(ended_by(error))
                raise
            self._finish(DONE)

    def _rounds(self, nodes: Nodes, tables: Tables) -> None:
        controller, due = self.controller, time.monotonic() + CHECKPOINT_SECONDS
        if (sizes := self.server.learner.task.exchange) and not self.saved:
            prelude = exchange_once(controller, *(size + OVERHEAD_BYTES for size in sizes))
            self.metrics.count(prelude, controller.plan.start_ms)
            tables.add(prelude)
        with _deferred_interrupt() as interrupted:
            while not (self._has_enough() or controller.out_of_time):
                # A deployed satellite can undo one exchange, so the ground must never fall back further than that.
                if nodes.durable or time.monotonic() > due:
                    began = time.monotonic()
                    self._checkpoint(nodes, tables)
                    due = began + max(CHECKPOINT_SECONDS, (time.monotonic() - began) / CHECKPOINT_SHARE)
                nodes.gather(everyone=False)
                if ended := controller.step():
                    self._record(ended, tables)
                if interrupted.is_set():
                    self._checkpoint(nodes, tables)
                    raise KeyboardInterrupt
        if not self.options.lean:
            self._checkpoint(nodes, tables)
        self._close_the_books(tables)
        tables.commit()

    def _has_enough(self) -> bool:
        settings, metrics = self.prepared.settings, self.metrics
        return metrics.rounds >= settings.run.rounds or (settings.evaluation.stop_at_target and metrics.target_reached)

    def _record(self, ended: Round, tables: Tables, *, last: bool = False) -> None:
        scores = self.server.measure(ended.number, last=last)
        self.metrics.count(ended, self.controller.plan.start_ms)
        row = self.metrics.score(scores, len(ended.absorbed), self.prepared.settings.evaluation)
        tables.add(ended, row)
        self.options.on_round(row)

    def _close_the_books(self, tables: Tables) -> None:
        """All of this comes after the last checkpoint, so a run that is extended goes on as if it had not stopped."""
        if not self._has_enough():
            if ended := self.controller.last_round():
                self._record(ended, tables, last=True)
            elif self.metrics.rounds:
                self.metrics.scores |= self.server.measure(self.metrics.rounds, last=True)
            else:
                log.warning(f"No round ended within hours={self.prepared.settings.run.hours:g}, so nothing was learnt.")
        if power := self.controller.courier.power:
            tables.add_readings(power.readings())
        self.server.scorer.warn_if_worse(self.metrics.scores)

    def _checkpoint(self, nodes: Nodes, tables: Tables) -> None:
        state = {
            "mission_id": self.server.config.mission_id,
            "fingerprint": fingerprint(self.server),
            "settings": self.prepared.settings.flat(),
            "inputs": self._inputs,
            "lengths": tables.commit(),
            "warnings": self._warnings(),
            "server": self.server.state_dict(),
            "controller": self.controller.state_dict(),
            "metrics": vars(self.metrics),
            "satellites": nodes.collect_states(),
        }
        write_checkpoint(self.folder / files.CHECKPOINT, state)

    def _finish(self, ending: Ending) -> None:
        server, detector, contacts = self.server, self.controller.detector, self.prepared.mission.contacts
        if np.isfinite(model := server.coordinator.model()).all():
            write_atomically(
                self.folder / files.MODEL, save(server.learner.layout.state_dict(model, server.statistics))
            )
        write_satellites(self.folder, contacts, detector.asked.tolist(), detector.answered.tolist())
        self._write_summary(ending)
        if not self.options.lean:
            from fedltsat.report import write_report

            write_report(self.folder)

    def _write_summary(self, ending: Ending) -> None:
        metrics = self.metrics
        figures = metrics.figures() | self.server.figures(metrics.bytes_up, with_classes="confusion" in metrics.scores)
        write_summary(self.folder, ending, figures, self.prepared.mission.contacts, self._warnings())

    def _warnings(self) -> list[str]:
        return list(dict.fromkeys(self.warnings + self.remarks.lines))[:MOST_WARNINGS]


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C lets the round end, so that it can be saved. A second one does not wait."""
    interrupted = threading.Event()
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield interrupted
        return

    def defer(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, defer)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
