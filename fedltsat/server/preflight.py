"""Everything that can be checked or derived before training starts, cheapest first."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from fedltsat.errors import InputError, Remarks
from fedltsat.link.compressors import codec_for, find_compressor
from fedltsat.orbital.mission import Mission, plan_mission
from fedltsat.orbital.network.outages import Outages, parse_outages
from fedltsat.settings import Settings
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
    warnings: list[str]


def prepare(settings: Settings, *, read_data: bool) -> Prepared:
    """`read_data` also loads every share, so that a bad one is found now. A deployed ground holds none."""
    with Remarks() as remarks:
        for side in ("uplink", "downlink"):
            link = getattr(settings, side)
            find_compressor(link.compressor, f"{side}.compressor", settings.run.modules, link.arguments())
        mission, sky_warnings = _mission(settings)
        flying, schedule = len(mission.shares), settings.schedule
        if schedule.policy != "all" and schedule.cohort > flying:
            raise InputError(
                f"schedule.cohort is {schedule.cohort}, but only {flying} satellites can take part. Lower it."
            )
        if schedule.deadline_seconds is not None and schedule.deadline_seconds <= schedule.train_seconds:
            raise InputError("schedule.deadline-seconds must be longer than schedule.train-seconds.")
        outages = parse_outages(settings.faults.outages, mission.contacts)

        # PyTorch and Flower take seconds to import, which the checks above need not wait for.
        from fedltsat.server.defaults import load_task

        settings, learner = load_task(settings, mission, read_data)
        model = learner.layout.first_weights
        for side in ("uplink", "downlink"):
            codec_for(settings, side, len(model), model.dtype)  # This tries a user's compressor.
    return Prepared(settings, mission, outages, learner, list(dict.fromkeys(sky_warnings + remarks.lines)))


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
