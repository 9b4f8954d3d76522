import random
import resource
import signal
import subprocess
import sys
import time

import pytest

import fedltsat
from fedltsat.records.checkpoint import read_checkpoint
from fedltsat.records.folder import locked
from tests.support import ROOT, SMALL, command, flags, results

LONG = SMALL | {
    "rounds": 900,
    "radio.loss": 0.2,
    "faults.outages": "3@2..30",
    "uplink.compressor": "rand:fraction=0.5",
}
# The command, with a checkpoint in nearly every round, so that kills also land inside them.
EAGER = [
    sys.executable,
    "-c",
    "import fedltsat.server.session as session, fedltsat.cli as cli;"
    "session.CHECKPOINT_SECONDS, session.CHECKPOINT_SHARE = 0, 0.5; cli.main()",
]


def size(path):
    return path.stat().st_size if path.exists() else 0


def stop_in_mid_run(arguments, folder, how, delay):
    before = size(folder / "rounds.csv")
    process = subprocess.Popen(
        [*EAGER, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    while size(folder / "rounds.csv") <= before + 200:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    time.sleep(delay)
    process.send_signal(how)
    return process.wait(), process.stderr.read()


def test_a_run_killed_at_random_moments_ends_byte_for_byte_like_one_never_stopped(fly, tmp_path):
    folder, delays = tmp_path / "killed", random.Random(0)
    for arguments in [["run", "--out", folder, *flags(LONG)]] + [["resume", folder]] * 4:
        assert stop_in_mid_run(arguments, folder, signal.SIGKILL, delays.uniform(0, 0.2))[0] == -signal.SIGKILL
    resumed, whole = fedltsat.resume(folder), fly(LONG)
    assert results(folder) == results(whole.folder)
    assert resumed.summary == whole.summary


def test_ctrl_c_leaves_a_run_that_resumes(fly, tmp_path):
    folder = tmp_path / "stopped"
    status, stderr = stop_in_mid_run(["run", "--out", folder, *flags(LONG)], folder, signal.SIGINT, 0.05)
    assert (status, fedltsat.Run(folder).summary["status"]) == (130, "interrupted")
    assert "fedltsat resume" in stderr
    assert "Traceback" not in stderr
    assert results(fedltsat.resume(folder).folder) == results(fly(LONG).folder)


@pytest.mark.parametrize("room", [3_000, 200_000])
def test_a_full_disk_leaves_a_run_that_resumes(fly, tmp_path, room):
    settings, folder = LONG | {"rounds": 400}, tmp_path / "full"
    done = command(
        "run",
        "--out",
        folder,
        *flags(settings),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode == 1
    assert "cannot be written" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
    assert results(fedltsat.resume(folder).folder) == results(fly(settings).folder)


@pytest.mark.parametrize(
    "name",
    [
        "fedlt",
        "fedavg",
        "5gcs",
        "flwr.serverapp.strategy:FedAdam",
        "flwr.serverapp.strategy:FedAvgM",
        "fedadmm:FedADMM",
    ],
)
@pytest.mark.parametrize("feedback", ["cache", "delta"])
def test_an_extended_run_equals_a_longer_one(fly, name, feedback):
    settings = {"strategy.name": name, "downlink.feedback": feedback, "radio.loss": 0.2, "modules": ROOT / "examples"}
    settings |= {"strategy.server-momentum": 0.5} if name.endswith("FedAvgM") else {}
    short = fly(settings | {"rounds": 7})
    assert results(fedltsat.resume(short.folder, rounds=20).folder) == results(fly(settings).folder)


def test_what_cannot_be_resumed_is_refused_and_left_as_it_was(fly):
    folder = fly().folder
    before = results(folder)
    with pytest.raises(fedltsat.InputError, match="already at round 20"):
        fedltsat.resume(folder, rounds=10)
    with locked(folder), pytest.raises(fedltsat.InputError, match="another process"):
        fedltsat.resume(folder)
    scenario = (folder / "scenario.toml").read_text()
    (folder / "scenario.toml").write_text(scenario.replace("features = 6", "features = 7"))
    with pytest.raises(fedltsat.InputError, match="have changed"):
        fedltsat.resume(folder)
    checkpoint = folder / "checkpoint/state.safetensors"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    with pytest.raises(fedltsat.InputError, match="damaged"):
        fedltsat.resume(folder)
    assert results(folder) == before


def test_an_asynchronous_run_killed_with_transfers_under_way_ends_like_one_never_stopped(fly, tmp_path):
    slow = LONG | {"schedule.mode": "async", "rounds": 250, "radio.uplink-rate": 4, "radio.downlink-rate": 8}
    folder, delays = tmp_path / "killed", random.Random(1)
    for arguments in (["run", "--out", folder, *flags(slow)], ["resume", folder]):
        assert stop_in_mid_run(arguments, folder, signal.SIGKILL, delays.uniform(0, 0.1))[0] == -signal.SIGKILL
    assert read_checkpoint(folder / "checkpoint/state.safetensors")["controller"]["flown"]
    resumed, whole = fedltsat.resume(folder), fly(slow)
    assert results(folder) == results(whole.folder)
    assert resumed.summary == whole.summary


def test_a_changed_mission_is_refused_by_name_and_a_moved_file_is_not(fly, tmp_path):
    (tmp_path / "sites.csv").write_text("name,latitude,longitude\nNorth,70,19\n")
    run = fly({"ground.stations": tmp_path / "sites.csv", "rounds": 2})
    scenario, before = run.folder / "scenario.toml", results(run.folder)
    written = scenario.read_text()
    scenario.write_text(written.replace("altitude=1500", "altitude=1400"))
    with pytest.raises(fedltsat.InputError, match=r"constellation\.orbits \(was .*1500, is .*1400\)"):
        fedltsat.resume(run.folder, rounds=4)
    scenario.write_text(written.replace("sites.csv", "moved.csv"))
    (tmp_path / "moved.csv").write_text("name,latitude,longitude\nNorth,71,19\n")
    with pytest.raises(fedltsat.InputError, match=r"the contents of ground\.stations"):
        fedltsat.resume(run.folder, rounds=4)
    assert results(run.folder) == before
    (tmp_path / "sites.csv").replace(tmp_path / "moved.csv")
    assert fedltsat.resume(run.folder, rounds=4).summary["rounds"] == 4
