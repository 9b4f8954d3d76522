"""Everything that can be checked or derived before training starts, cheapest first."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from fedltsat.errors import InputError, Remarks, log
from fedltsat.link.compressors import codec_for, find_compressor
from fedltsat.machine import importing_torch
from fedltsat.orbital.bodies import Ints
from fedltsat.orbital.checks import check_mission, check_work
from fedltsat.orbital.mission import Mission, plan_mission
from fedltsat.orbital.network.outages import Outages, parse_outages
from fedltsat.orbital.spacecraft.computer import training_ms
from fedltsat.settings import Settings, changed
from fedltsat.settings.sections.run import MOST_ROUNDS
from fedltsat.settings.sections.sky import Constellation, Ground

if TYPE_CHECKING:
    from fedltsat.tasks.learner import Learner


@dataclass(frozen=True)
class Prepared:
    """`settings` has a value for all that was left to be derived."""

    settings: Settings
    mission: Mission
    outages: Outages
    learner: "Learner"
    train_ms: Ints
    warnings: list[str]


def prepare(settings: Settings, *, read_data: bool) -> Prepared:
    """`read_data` also loads every share, so that a bad one is found now. A deployed ground holds none."""
    with Remarks() as remarks:
        for side in ("uplink", "downlink"):
            link = getattr(settings, side)
            find_compressor(link.compressor, f"{side}.compressor", settings.run.modules, link.arguments())
        mission, sky_warnings = _mission(settings)
        check_mission(settings, mission.contacts)
        if settings.solver.decay and settings.run.rounds == MOST_ROUNDS:
            raise InputError("solver.decay is a share of the rounds, so set rounds beside hours.")
        outages = parse_outages(settings.faults.outages, mission.contacts)

        # PyTorch and Flower take seconds to import, which the checks above need not wait for.
        with importing_torch():
            from fedltsat.server.defaults import load_task

        settings, learner = load_task(settings, mission, read_data)
        model = learner.layout.first_weights
        for side in ("uplink", "downlink"):
            codec_for(settings, side, len(model), model.dtype)  # This tries a user's compressor.
        if settings.computer.gflops and (read_data or not settings.computer.round_gflop):
            settings = _with_work_counted(settings, mission, learner)
        train_ms = training_ms(settings, len(mission.shares))
        check_work(settings, mission.contacts, train_ms)
    return Prepared(settings, mission, outages, learner, train_ms, list(dict.fromkeys(sky_warnings + remarks.lines)))


def _with_work_counted(settings: Settings, mission: Mission, learner: "Learner") -> Settings:
    """It is written down for those who have no data to count it on: a deployed ground, and `plan`."""
    from fedltsat.strategies.registry import make_strategy, satellite_half
    from fedltsat.strategies.rehearsal import rehearse
    from fedltsat.tasks.operations import training_flops

    algorithm = satellite_half(make_strategy(settings, len(mission.shares)))
    gradients = rehearse(algorithm, learner.layout.first_weights).gradients
    each = [f"{training_flops(learner, share, gradients) / 1e9:.6g}" for share in mission.shares]
    counted = ",".join(each) if len(set(each)) > 1 else each[0]
    if settings.computer.round_gflop not in (None, counted):
        log.warning("computer.round-gflop is not that of this model and solver, so it was counted anew.")
    return changed(settings, {"computer.round-gflop": counted})


def _mission(settings: Settings) -> tuple[Mission, list[str]]:
    """A study's runs share their sky, and with it the passes, for as long as its files stay the same."""
    constellation, ground = settings.constellation, settings.ground
    paths = [Path(name) for name in (constellation.orbits, ground.stations) if name]
    stamps = json.dumps([(path.stat().st_mtime_ns, path.stat().st_size) for path in paths if path.is_file()])
    plan = _plan.__wrapped__ if constellation.start == "now" else _plan
    return plan(constellation, ground, settings.schedule.relay_hops > 0, stamps)


@lru_cache(maxsize=1)
def _plan(constellation: Constellation, ground: Ground, relay: bool, stamps: str) -> tuple[Mission, list[str]]:
    with Remarks() as remarks:
        return plan_mission(constellation, ground, relay), remarks.lines
