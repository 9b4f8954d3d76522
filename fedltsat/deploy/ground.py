"""The ground's service: it registers the nodes, runs the ServerApp, and resumes the run if it is restarted."""

import json
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fedltsat.engines.flower import CONNECTION, private_environment, started, submission, wait_for_port
from fedltsat.errors import InputError, RunError
from fedltsat.files.atomic import write_atomically
from fedltsat.records import folder as files
from fedltsat.settings import Settings, to_toml

HEALTH_PORT = 9095


def run_ground(settings: Settings, superlink: str, keys: Path, out: Path) -> None:
    _claim_folder(settings, out)
    host, _, port = superlink.rpartition(":")
    wait_for_port(host, int(port))
    with tempfile.TemporaryDirectory(prefix="fedltsat-") as name:
        environment, authority = private_environment(Path(name)), str((keys / "ca.crt").resolve())
        config = {"out": str(out.resolve()), "resume": True, "roster": str((keys / "roster.json").resolve())}
        run = submission(Path(name), {"address": superlink, "root-certificates": authority}, config)

        for key in sorted(keys.glob("node-*.pub")):
            answer = _flwr(environment, "supernode", "register", str(key))
            if not answer["success"] and "already" not in str(answer):
                raise RunError(f"The SuperLink did not register {key.name}: {answer}")
        # A run from before a restart has lost its ServerApp. The new one carries on from the checkpoint.
        for old in _flwr(environment, "list").get("runs", []):
            if not old["status"].startswith("finished"):
                _flwr(environment, "stop", old["run-id"])

        superexec = ["flower-superexec", "--runtime-api-address", superlink, "--root-certificates", authority]
        superexec += ["--superexec-auth-secret-file", str(keys / "superexec.secret")]
        with (
            started([*superexec, "--health-server-address", f"127.0.0.1:{HEALTH_PORT}"], environment),
            started(run, environment) as process,
        ):
            process.wait()
    files.require_done(out, "The run stopped early. Starting this service again resumes it.")


def _claim_folder(settings: Settings, out: Path) -> None:
    """Start a run in the folder, or check that the run in it is this one. More rounds extend it."""
    values = settings.flat()
    if (out / files.SCENARIO).exists():
        resolved = files.read_settings(out).flat()
        if other := [
            key for key in values if key not in ("rounds", "constellation.start") and resolved.get(key) != values[key]
        ]:
            raise InputError(f"{out}: holds a run with another {other[0]}. Move that folder away to start a new run.")
        values = resolved | {"rounds": max(settings.run.rounds, resolved["rounds"])}
    else:
        files.new_folder(out)
    write_atomically(out / files.SCENARIO, to_toml(values))


def _flwr(environment: Mapping[str, str], *arguments: str) -> dict[str, Any]:
    result = subprocess.run(
        ["flwr", *arguments, CONNECTION, "--format", "json"],
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    try:
        return dict(json.loads(result.stdout))
    except ValueError:
        raise RunError(f"`flwr {arguments[0]}` failed: {result.stdout}{result.stderr}") from None
