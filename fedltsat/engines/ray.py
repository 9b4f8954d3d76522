"""The Ray engine: Flower's simulation, under a private SuperLink. `RAY_ADDRESS` names a cluster to use."""

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from fedltsat.engines.flower import free_port, private_environment, started, submission, wait_for_port
from fedltsat.errors import InputError, log
from fedltsat.machine import usable_cores
from fedltsat.records import folder as files
from fedltsat.records.tables import RoundRow
from fedltsat.server.memory import warn_if_too_large_for_flower
from fedltsat.server.preflight import Prepared
from fedltsat.server.session import Options, Session

LOG = "flower.log"


def require_ray() -> None:
    if sys.platform == "win32":
        raise InputError("--engine ray does not work on Windows. Leave it out for the same result, or use WSL.")
    if importlib.util.find_spec("ray") is None:
        raise InputError("--engine ray needs Ray. Install fedltsat's `simulation` extra.")


def run_on_ray(prepared: Prepared, folder: Path, options: Options) -> None:
    """The ServerApp runs in Flower's process, and carries on from the folder that is set up here."""
    with files.locked(folder):
        Session(prepared, folder, options).announce()  # Finds what is wrong with a checkpoint now.
    warn_if_too_large_for_flower(len(prepared.mission.shares), prepared.learner.layout.first_weights.nbytes)

    with tempfile.TemporaryDirectory(prefix="fedltsat-") as name, (folder / LOG).open("ab") as output:
        home, port = Path(name), free_port()
        environment = private_environment(home)
        if "RAY_ADDRESS" in os.environ and "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER" not in os.environ:
            del environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # A cluster's workers must be able to reach us.
        superlink = ["flower-superlink", "--insecure", "--simulation", "--host", "127.0.0.1", "--port", str(port)]
        run = submission(
            home, {"address": f"127.0.0.1:{port}", "insecure": True}, {"out": str(folder.resolve()), "resume": True}
        )
        resources = f"num-supernodes={_nodes(prepared)} client-resources-num-cpus={prepared.settings.solver.threads}"
        with started(superlink, environment, output):
            wait_for_port("127.0.0.1", port)
            with started([*run, "--federation-config", resources], environment, output) as process:
                _follow(process, folder, options.on_round)

    for warning in files.read_json(folder / files.SUMMARY)["warnings"]:
        log.warning(warning)
    files.require_done(folder, f"Flower's simulation stopped early. See {folder / LOG}.")


def _nodes(prepared: Prepared) -> int:
    """A node for each member of a cohort on a cluster, and else one for each core."""
    schedule, flying = prepared.settings.schedule, len(prepared.mission.shares)
    cohort = schedule.cohort_of(flying)
    return min(cohort, 256 if "RAY_ADDRESS" in os.environ else usable_cores())


def _follow(process: subprocess.Popen[bytes], folder: Path, on_round: Callable[[RoundRow], None]) -> None:
    shown = 0
    while True:
        ended = process.poll() is not None
        for row in files.round_rows(folder):
            if row["round"] > shown:
                on_round(RoundRow(**row))
                shown = row["round"]
        if ended:
            return
        time.sleep(0.5)
