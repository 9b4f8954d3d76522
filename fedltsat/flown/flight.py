"""An app's flight, from the checks before it to all that it leaves in its folder."""

import logging
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from flwr.app import Context, RecordDict
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.serverapp import ServerApp
from flwr.supercore.run import RunNotRunningException

from fedltsat.errors import Remarks, RunError, log
from fedltsat.files.atomic import write_atomically
from fedltsat.flown.grid import OrbitGrid
from fedltsat.flown.ground import AppGround
from fedltsat.flown.hooks import hooked
from fedltsat.flown.logbook import ANSWERED, Logbook
from fedltsat.flown.nodes import AppNodes
from fedltsat.flown.project import Project
from fedltsat.flown.results import AppResults
from fedltsat.flown.sides import Side
from fedltsat.link.compressors import codec_for
from fedltsat.orbital.checks import check_mission, check_work, mission_defaults
from fedltsat.orbital.mission import plan_mission
from fedltsat.orbital.network.outages import parse_outages
from fedltsat.orbital.schedule.requested import RequestedController
from fedltsat.orbital.spacecraft.computer import training_ms
from fedltsat.records import folder as files
from fedltsat.records.sky import describe_sky
from fedltsat.records.summary import DONE, RUNNING, Ending, ended_by, write_summary
from fedltsat.records.tables import RoundRow
from fedltsat.records.wording import counted
from fedltsat.rng import seed_generators
from fedltsat.settings import Settings, changed, to_toml
from fedltsat.settings.flown import applicable

_TRIAL_LENGTH = 1000


class Flight:
    """Checks all that it can, and loads the ClientApp. `remarks` collects the warnings for the summary."""

    def __init__(
        self, project: Project, settings: Settings, remarks: Remarks, on_round: Callable[[RoundRow], None]
    ) -> None:
        for side in ("uplink", "downlink"):
            codec_for(settings, side, _TRIAL_LENGTH, np.dtype(np.float32))
        mission = plan_mission(settings.constellation, settings.ground, settings.schedule.relay_hops > 0)
        self.contacts = contacts = mission.contacts
        check_mission(settings, contacts)
        outages, train_ms = parse_outages(settings.faults.outages, contacts), training_ms(settings, len(mission.shares))
        check_work(settings, contacts, train_ms)
        settings = changed(settings, mission_defaults(settings, contacts))
        if project.nodes not in (None, mission.listed):
            log.warning(
                f"The app's pyproject.toml simulates {project.nodes} nodes, but there is one for each of"
                f" {mission.listed} satellites. constellation.count keeps fewer."
            )

        self.project, self.settings, self.remarks = project, settings, remarks
        self.nodes, self.server, self.results = AppNodes(Side(project), mission), Side(project), AppResults()
        ground = AppGround(settings, self.nodes, train_ms)
        self.controller = RequestedController(contacts, settings, ground.usual, outages, ground)
        self.logbook = Logbook(mission, settings, self.results, on_round)
        self.grid = OrbitGrid(self.controller, ground, self.logbook)
        self.grid.run.override_config = dict(project.overrides)
        self.context = Context(self.grid.run.run_id, SUPERLINK_NODE_ID, {}, RecordDict(), dict(project.run_config))

    def fly(self, folder: Path) -> None:
        """However it ends, the folder says so. None is made for an app that cannot be loaded."""
        with self.server.turn(), hooked(self.grid, self.results):
            seed_generators(self.settings.run.seed)
            app = self.server.load("serverapp", ServerApp)
            try:
                with files.locked(folder):
                    self._fly(app, folder)
            except OSError as error:
                raise RunError(f"{folder}: cannot be written: {error.strerror or error}.") from None

    def _fly(self, app: ServerApp, folder: Path) -> None:
        self.logbook.open(folder)
        with closing(self.logbook.tables):
            self._write_summary(folder, RUNNING)
            write_atomically(folder / files.SCENARIO, to_toml(applicable(self.settings)))
            files.write_json(folder / files.SKY, describe_sky(self.contacts), indent=None)
            try:
                self._run(app)
            except BaseException as error:
                self._finish(folder, ended_by(error))
                raise
            self._finish(folder, DONE)

    def _run(self, app: ServerApp) -> None:
        grid, outcomes = self.grid, self.logbook.outcomes
        try:
            app(grid, self.context)
        except RunNotRunningException:
            pass
        except (Exception, SystemExit) as error:
            if not grid.stopped and not (isinstance(error, SystemExit) and not error.code):
                logging.getLogger("flwr").exception("The ServerApp raised an exception.")
                missing = sum(outcomes.values()) - outcomes[ANSWERED]
                hint = f" By then {counted(missing, 'message')} had failed: see {files.MESSAGES}." if missing else ""
                raise RunError(f"The ServerApp failed: {self.server.describe(error)}.{hint}") from error
        finally:
            was_stopped, grid.stopped = grid.stopped, True  # This ends the older API's thread that polls for nodes.
        if grid.failure:
            raise grid.failure
        if self.nodes.failures and not outcomes[ANSWERED]:
            raise RunError(f"No message was answered. {self.nodes.failures[0]}")
        if self.settings.evaluation.stop_at_target and not (was_stopped or self.logbook.totals.target):
            log.warning("evaluation.stop-at-target did nothing, since the app evaluates no accuracy from 0 to 1.")
        if was_stopped:
            limit = "its target" if self.logbook.has_enough else f"hours={self.settings.run.hours:g}"
            log.warning(f"The app was stopped at {limit}, so what it does after its last round was not done.")
        elif grid.unsent:
            log.warning(
                f"The app ended with {counted(len(grid.unsent), 'message')} pushed and never pulled. None was flown."
            )
        elif not outcomes[ANSWERED]:
            log.warning("No reply ever reached the app." if outcomes else "The app sent no message.")

    def _finish(self, folder: Path, ending: Ending) -> None:
        from fedltsat.report import write_report

        self.logbook.close()
        if power := self.controller.courier.power:
            self.logbook.tables.add_readings(power.readings())
        self.logbook.tables.commit()
        if model := self.results.model(self.context.state):
            write_atomically(folder / files.MODEL, model)
        elif self.logbook.totals.updates and self.logbook.round_number and ending == DONE:
            log.warning(f"There is no {files.MODEL}, since no Flower strategy holds this app's model as NumPy arrays.")
        self._write_summary(folder, ending)
        write_report(folder)

    def _write_summary(self, folder: Path, ending: Ending) -> None:
        app = {"name": self.project.name, "folder": str(self.project.folder), "run_config": self.project.run_config}
        write_summary(folder, ending, self.logbook.figures() | {"app": app}, self.contacts, self.remarks.lines)
