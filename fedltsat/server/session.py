"""A run from start or checkpoint to its end, and all that it leaves in its folder."""

import signal
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from flwr.serverapp import Grid
from safetensors.torch import save

from fedltsat.errors import InputError, Remarks, RunError
from fedltsat.files.atomic import write_atomically
from fedltsat.files.table import csv_text
from fedltsat.records import folder as files
from fedltsat.records.checkpoint import read_checkpoint, write_checkpoint
from fedltsat.records.sky import describe_sky
from fedltsat.records.tables import RoundRow, Tables
from fedltsat.server.ground_server import GroundServer
from fedltsat.server.nodes import Nodes
from fedltsat.server.preflight import Prepared
from fedltsat.settings import to_toml

# Checkpoints come at least this far apart, and take no more than this share of the time.
CHECKPOINT_SECONDS = 2.0
CHECKPOINT_SHARE = 0.01
MOST_WARNINGS = 100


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
        path = folder / files.CHECKPOINT
        self.saved = read_checkpoint(path) if path.exists() else {}
        self.station = GroundServer(prepared, self.saved.get("mission_id") or uuid.uuid4().hex)
        self.warnings: list[str] = self.saved.get("warnings", prepared.warnings)
        if self.saved:
            if self.saved["fingerprint"] != self._fingerprint():
                raise InputError(
                    f"{folder}: its settings, orbits or model have changed since the checkpoint. Start a new run."
                )
            self.station.restore(self.saved.pop("station"))
        elif (folder / files.SUMMARY).exists() and files.read_json(folder / files.SUMMARY)["status"] == "done":
            raise InputError(f"{folder}: has no checkpoint, so it cannot be resumed.")
        if (done := self.station.tally.rounds) > prepared.settings.run.rounds:
            raise InputError(f"rounds is {prepared.settings.run.rounds}, but {folder} is already at round {done}.")

    def fly(self, grid: Grid) -> None:
        """Run the remaining rounds. However that ends, the folder says so."""
        try:
            self._fly(grid)
        except OSError as error:
            if error.filename and not Path(error.filename).is_relative_to(self.folder):
                raise  # Not ours: a task's own file.
            cause = error.strerror or error
            raise RunError(
                f"{self.folder}: cannot be written: {cause}. Make room, then use `fedltsat resume`."
            ) from None

    def _fly(self, grid: Grid) -> None:
        settings, mission = self.prepared.settings, self.prepared.mission
        nodes = Nodes(grid, mission.shares, settings.faults.timeout_seconds, self.options.roster)
        write_atomically(self.folder / files.SCENARIO, to_toml(settings.flat()))
        tables = Tables(self.folder, mission.contacts, self.saved.get("lengths"), with_transfers=not self.options.lean)
        with closing(tables), Remarks() as self.remarks, np.errstate(all="ignore"):
            self._write_summary("running")
            if not self.options.lean:
                files.write_json(self.folder / files.SKY, describe_sky(mission.contacts), indent=None)
            try:
                nodes.gather(everyone=True)
                nodes.restore_states(self.saved.pop("satellites", {}))
                self._rounds(nodes, tables)
            except BaseException as error:
                status = error.status if isinstance(error, RunError) else "failed"
                with suppress(OSError):
                    tables.commit()
                    self._finish("interrupted" if isinstance(error, KeyboardInterrupt) else status, str(error))
                raise
            self._finish("done")

    def _rounds(self, nodes: Nodes, tables: Tables) -> None:
        settings, tally = self.prepared.settings, self.station.tally
        due = time.monotonic() + CHECKPOINT_SECONDS
        with _deferred_interrupt() as interrupted:
            while tally.rounds < settings.run.rounds and not (
                settings.evaluation.stop_at_target and tally.target_reached
            ):
                # A deployed satellite can undo one round, so the ground must never fall back further than that.
                if nodes.durable or time.monotonic() > due:
                    began = time.monotonic()
                    self._checkpoint(nodes, tables)
                    due = began + max(CHECKPOINT_SECONDS, (time.monotonic() - began) / CHECKPOINT_SHARE)
                nodes.gather(everyone=False)
                outcome = self.station.fly_round(nodes)
                tables.add(*outcome)
                self.options.on_round(outcome.row)
                if interrupted.is_set():
                    self._checkpoint(nodes, tables)
                    raise KeyboardInterrupt
        if self.options.lean:
            tables.commit()
        else:
            self._checkpoint(nodes, tables)

    def _checkpoint(self, nodes: Nodes, tables: Tables) -> None:
        state = {
            "mission_id": self.station.config.mission_id,
            "fingerprint": self._fingerprint(),
            "lengths": tables.commit(),
            "warnings": self._warnings(),
            "station": self.station.state(),
            "satellites": nodes.collect_states(),
        }
        write_checkpoint(self.folder / files.CHECKPOINT, state)

    def _finish(self, status: str, message: str = "") -> None:
        station, contacts = self.station, self.prepared.mission.contacts
        if np.isfinite(model := station.coordinator.model()).all():
            write_atomically(
                self.folder / files.MODEL, save(station.learner.layout.state_dict(model, station.statistics))
            )
        planes = {member: number for number, plane in enumerate(contacts.planes, 1) for member in plane}
        counts = zip(
            contacts.satellites, station.presence.asked.tolist(), station.presence.answered.tolist(), strict=True
        )
        rows = [(s.id, s.name, planes.get(at, ""), asked, answered) for at, (s, asked, answered) in enumerate(counts)]
        write_atomically(
            self.folder / files.SATELLITES, csv_text([("satellite", "name", "plane", "asked", "answered"), *rows])
        )
        self._write_summary(status, message)
        if not self.options.lean:
            from fedltsat.report import write_report

            write_report(self.folder)

    def _write_summary(self, status: str, message: str = "") -> None:
        summary: dict[str, Any] = {"status": status} | ({"message": message} if message else {})
        files.write_json(self.folder / files.SUMMARY, summary | self.station.summary() | {"warnings": self._warnings()})

    def _warnings(self) -> list[str]:
        return list(dict.fromkeys(self.warnings + self.remarks.lines))[:MOST_WARNINGS]

    def _fingerprint(self) -> int:
        """What a checkpoint's arrays depend on for their meaning."""
        settings, link = self.prepared.settings, self.station.link
        ids = [satellite.id for satellite in self.prepared.mission.contacts.satellites]
        shape = [
            ids,
            settings.strategy.name,
            settings.uplink.feedback,
            settings.downlink.feedback,
            link.exact.size,
            link.statistics.size,
        ]
        return zlib.crc32(str(shape).encode())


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
