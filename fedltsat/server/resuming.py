"""Whether a checkpoint belongs to the mission at hand, and bringing one of format 1 up to date."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fedltsat.errors import InputError, listing
from fedltsat.orbital.schedule.controller import Controller
from fedltsat.orbital.schedule.events import Kind
from fedltsat.records import folder as files
from fedltsat.records.sky import describe_sky
from fedltsat.server.ground_server import GroundServer
from fedltsat.settings import Settings, validate
from fedltsat.settings.inputs import changed_inputs
from fedltsat.settings.scenario import PATH_KEYS

# These say when to stop or to look, and change nothing of what is flown.
FREE_KEYS = ("rounds", "hours", "faults.timeout-seconds", "evaluation.every", "evaluation.stop-at-target")


def fingerprint(server: GroundServer) -> int:
    """What a checkpoint's arrays depend on for their meaning."""
    settings, link = server.settings, server.link
    ids = [satellite.id for satellite in server.mission.contacts.satellites]
    feedback = settings.uplink.feedback, settings.downlink.feedback
    return zlib.crc32(str([ids, settings.strategy.name, *feedback, link.exact.size, link.statistics.size]).encode())


def require_same_mission(
    folder: Path, saved: Mapping[str, Any], server: GroundServer, inputs: Mapping[str, str]
) -> None:
    if "settings" in saved:
        changes = _changed_settings(validate(saved["settings"]), server.settings)
        now = server.settings.flat()
        changes += [f"the contents of {key} ({now.get(key)})" for key in changed_inputs(saved["inputs"], inputs)]
    else:
        changes = _changed_sky(folder, server)
    if not changes and saved["fingerprint"] != fingerprint(server):
        changes = ["its settings, orbits or model"]
    if changes:
        raise InputError(
            f"{folder}: these have changed since the checkpoint: {listing(changes)}. Put them back, or start a new run."
        )


def from_format_1(old: Mapping[str, Any], server: GroundServer, controller: Controller) -> dict[str, Any]:
    """The three states of today, from the one of a synchronous run between two rounds."""
    own, clock = old["own"], old["scheduler"]
    presence, tally = own["presence"].values, own["tally"].values
    kept = {name: own[name] for name in ("statistics", "distances", "gradients_per_round")}
    parts = {name: old[name] for name in ("ground_end", "coordinator")}
    fresh = controller.state_dict()
    return {
        "metrics": tally | {"updates": int(presence["answered"].sum())},
        "server": server.state_dict() | kept | parts | {"dispatched": presence["asked"].copy()},
        "controller": fresh
        | {
            "now_ms": clock["now_ms"],
            "round_number": tally["rounds"] + 1,
            "detector": own["presence"],
            "events": np.array([[clock["now_ms"], Kind.PICK, -1]]),
            "selector": fresh["selector"] | {name: clock[name] for name in ("need", "stranded")},
        },
    }


def _changed_settings(before: Settings, now: Settings) -> list[str]:
    old, new, changes = before.flat(), now.flat(), []
    for key in old | new:
        was, value = old.get(key), new.get(key)
        moved = all(isinstance(path, str) and os.path.isabs(path) for path in (was, value))
        if (
            str(was) != str(value)
            and key not in FREE_KEYS
            and not (moved and (key in PATH_KEYS or key.startswith("task.")))
        ):
            changes.append(f"{key} (was {'unset' if was is None else was}, is {'unset' if value is None else value})")
    return changes


def _changed_sky(folder: Path, server: GroundServer) -> list[str]:
    """Format 1 kept no settings, but its folder shows where the satellites and the stations were."""
    if not (folder / files.SKY).exists():
        return []
    before, now = files.read_json(folder / files.SKY), json.loads(json.dumps(describe_sky(server.mission.contacts)))
    if before["start_ms"] != now["start_ms"]:
        return ["constellation.start"]
    if before["stations"] != now["stations"]:
        return ["ground.stations"]
    old, new = np.array(before["passes"]), np.array(now["passes"])
    same = old.shape == new.shape and np.allclose(np.sort(old, axis=0), np.sort(new, axis=0), rtol=0, atol=1)
    return [] if same else ["the passes, which follow from constellation.orbits and the stations' masks"]
