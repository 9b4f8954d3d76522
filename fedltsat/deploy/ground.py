"""The ground's service: it registers the nodes, runs the ServerApp, and resumes the run if it is restarted."""

import json
import os
import signal
import sys
import tempfile
from pathlib import Path

import httpx
from flwr.supercore.inflatable.inflatable_utils import ObjectPushError

from fedltsat.deploy.control import SuperLink
from fedltsat.deploy.health import GROUND_PORT, report_healthy
from fedltsat.deploy.resending import ResendingGrid
from fedltsat.engines.flower import wait_for_port
from fedltsat.errors import InputError, RunError, log
from fedltsat.files.atomic import write_atomically
from fedltsat.records import folder as files
from fedltsat.settings import Settings, to_toml

MOST_LOSSES = 5  # Of the SuperLink, in a row, with no round in between.


def run_ground(settings: Settings, superlink: str, keys: Path, out: Path) -> None:
    _claim_folder(settings, out)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the summary says the run was interrupted.
    losses, rounds = 0, 0
    host, _, port = superlink.rpartition(":")
    while True:
        wait_for_port(host, int(port), settings.faults.timeout_seconds)
        try:
            _fly(SuperLink(superlink, keys), keys / "roster.json", out)
            return
        except (httpx.HTTPError, ObjectPushError) as error:
            before, rounds = rounds, sum(1 for _ in files.round_rows(out))
            losses = 1 if rounds > before else losses + 1
            if losses == MOST_LOSSES:
                raise RunError(f"The SuperLink at {superlink} keeps failing: {error}") from None
            log.warning("The SuperLink dropped the run. It carries on from the checkpoint.")


def _fly(superlink: SuperLink, roster: Path, out: Path) -> None:
    superlink.register([key.encode() for key in json.loads(roster.read_text())])
    report_healthy(GROUND_PORT)
    from fedltsat.server.app import app  # Late, so that the nodes can join while PyTorch loads.

    with superlink.run({"out": str(out.resolve()), "resume": True, "roster": str(roster.resolve())}) as (grid, context):
        try:
            app(ResendingGrid(grid), context)
        except (InputError, RunError) as error:
            sys.exit(2 if isinstance(error, InputError) else 1)  # The ServerApp has printed it.


def require_built_from(source: Path) -> None:
    """Compose reuses an image unless it is told to build, however the source has changed."""
    package = Path(__file__).parents[1]
    for file in sorted([*source.rglob("*.py"), *source.rglob("*.toml")]):
        installed = package / file.relative_to(source)
        if not installed.is_file() or installed.read_bytes() != file.read_bytes():
            name = installed.relative_to(package.parent)
            raise InputError(f"{name} has changed since the image was built. Add --build to `docker compose up`.")


def become_owner_of(folder: Path) -> None:
    """Give up root for the user who owns the folder, so that the run is theirs. The image may not know that user."""
    owner = folder.stat()
    if os.geteuid() == 0:
        os.setgroups([])
        os.setgid(owner.st_gid)
        os.setuid(owner.st_uid)
        os.environ |= {"HOME": tempfile.mkdtemp(prefix="fedltsat-"), "USER": "fedltsat"}


def _claim_folder(settings: Settings, out: Path) -> None:
    """Start a run in the folder, or check that the run in it is this one. More rounds extend it."""
    values = settings.flat()
    if (out / files.SCENARIO).exists():
        resolved = files.read_settings(out).flat()
        if other := [
            key for key in values if key not in ("rounds", "constellation.start") and resolved.get(key) != values[key]
        ]:
            raise InputError(f"{out}: holds a run with another {other[0]}. Move that folder away to start a new run.")
        summary = files.read_json(out / files.SUMMARY) if (out / files.SUMMARY).exists() else {}
        if summary.get("status") == "diverged":  # It would again, each time that Docker restarts this service.
            raise RunError(f"{summary['message']} Move {out} away to start a new run.")
        values = resolved | {"rounds": max(settings.run.rounds, resolved["rounds"])}
    else:
        files.new_folder(out)
    write_atomically(out / files.SCENARIO, to_toml(values))
