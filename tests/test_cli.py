import subprocess
import sys

import pytest

import fedltsat
from tests.support import SMALL, command, flags, results

COMMANDS = ["run", "resume", "passes", "compare", "tune", "reproduce", "report", "compose"]


def test_the_default_run_converges_on_a_seventh_of_the_bytes_and_repeats_from_its_scenario(tmp_path, fly):
    done = command("run", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "round 200/200" in done.stdout
    (folder,) = (tmp_path / "runs").iterdir()
    summary = fedltsat.Run(folder).summary
    assert summary["error"] < 1e-10
    assert fly(base={"uplink.compressor": "none"}).summary["bytes_up"] > 7 * summary["bytes_up"]
    assert results(fly(base={}, scenario=folder / "scenario.toml").folder) == results(folder)
    assert results(fly(base={"seed": 1}).folder)["model.safetensors"] != results(folder)["model.safetensors"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run --set schedule.cohrt=3", "Did you mean schedule.cohort?"),
        ("run --set rounds=0", "rounds is 0, but must be greater than or equal to 1"),
        ("run --set rounds", "KEY=VALUE"),
        ("run papr", "Did you mean paper?"),
        ("run --engine spark", "local or ray"),
        ("run --set constellation.orbits=gone.tle", "gone.tle: no such file"),
        ("run --set constellation.orbits=walker-star:satellites=7", "7 satellites do not divide into 10 planes"),
        ("run --set schedule.cohort=101", "only 100 satellites"),
        (
            "run --set constellation.orbits=walker-delta:inclination=0 --set ground.select=Tromsø",
            "No station ever sees",
        ),
        ("run --set uplink.compressor=adaptive:bits=99", "uplink.compressor: bits=99 is outside"),
        ("run --set faults.outages=500@1..2", "no satellite with the id 500"),
        ("run eurosat", "task.data is needed"),
        ("resume .", "not a run folder"),
        ("resume . --set seed=2", "Only rounds and hours can"),
        ("report .", "not a run folder"),
        ("passes --orbits walker-star --hours 0", "--hours"),
        ("compare --vary radio.loss=0,2", "radio.loss is 2"),
        ("compare --vary schedule.cohort=5,500", "only 100 satellites"),
        ("reproduce table9", "only field, eurosat, table1"),
        ("compose --nodes 101", "only 100 satellites"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2_and_writes_nothing(tmp_path, arguments, message):
    done = command(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
    assert message in done.stderr
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and path.name != ".lock"]


def test_a_folder_that_holds_a_run_is_not_overwritten(fly):
    folder = fly().folder
    before, done = results(folder), command("run", "--out", folder)
    assert (done.returncode, "already holds a run" in done.stderr) == (2, True)
    assert results(folder) == before


@pytest.mark.parametrize("step_size", [2.5, 1e40])
def test_a_run_that_diverges_names_the_round_and_keeps_its_records(tmp_path, step_size):
    done = command("run", "--out", tmp_path / "run", *flags(SMALL | {"solver.step-size": step_size, "rounds": 200}))
    run = fedltsat.Run(tmp_path / "run")
    assert (done.returncode, run.summary["status"], len(done.stderr.splitlines())) == (1, "diverged", 1)
    assert f"Diverged in round {len(run.rounds) + 1}" in done.stderr
    assert "solver.step-size" in done.stderr
    assert run.summary["rounds"] == len(run.rounds)
    assert (run.folder / "report.html").exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_explains_each_command_with_an_example(name):
    assert f"Example: fedltsat {name}" in command(name, "--help").stdout


@pytest.mark.parametrize("arguments", ["--help", "run --set strategy.rh=1", "passes --orbits walker-star --hours 1"])
def test_quick_commands_import_neither_pytorch_nor_flower(arguments):
    timed = [sys.executable, "-X", "importtime", "-m", "fedltsat", *arguments.split()]
    imported = {
        line.split("|")[-1].strip()
        for line in subprocess.run(timed, capture_output=True, text=True, check=False).stderr.splitlines()
    }
    assert "typer" in imported
    assert not imported & {"torch", "flwr", "matplotlib"}
    assert ("numpy" in imported) == arguments.startswith("passes")
