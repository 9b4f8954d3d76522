import shutil
import statistics
import tomllib

import numpy as np
import pytest

from fedltsat.link.compressors import make_codec
from fedltsat.settings import changed, load_scenario
from fedltsat.studies.design import Design
from fedltsat.studies.reproduce import EXPERIMENTS, FINE, TUNED
from tests.support import SMALL, command, flags, rows


def study(name, folder, *arguments, settings=SMALL):
    done = command(name, *arguments, *flags(settings), "--out", folder)
    assert done.returncode == 0, done.stderr
    return done


def test_compare_tabulates_every_combination_and_redoes_only_what_is_missing(tmp_path, fly):
    varied = ["--vary", "strategy.name=fedlt", "--vary", "strategy.name=led", "--vary", "solver.step-size=0.3,30"]
    settings = SMALL | {"evaluation.target-error": 1e-2}
    study("compare", tmp_path / "study", *varied, "--seeds", 2, settings=settings)
    results, table = rows(tmp_path / "study/results.csv"), rows(tmp_path / "study/table.csv")
    assert [(row["strategy.name"], row["seed"], row["status"]) for row in results] == [
        (name, seed, status) for name in ("fedlt", "led") for status in ("done", "diverged") for seed in "01"
    ]
    alone = [fly(settings | {"solver.step-size": 0.3, "seed": seed}) for seed in (0, 1)]
    assert float(table[0]["error_sd"]) == pytest.approx(statistics.stdev(run.summary["error"] for run in alone))
    hours = [next(row["mission_seconds"] for row in run.rounds if row["error"] <= 1e-2) / 3600 for run in alone]
    assert float(table[0]["hours_to_target_mean"]) == pytest.approx(statistics.fmean(hours))
    assert table[1]["diverged"] == "2"

    shutil.rmtree(tmp_path / "study" / results[0]["folder"])
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("study/runs/*/rounds.csv")}
    study("compare", tmp_path / "study", *varied, "--seeds", 2, settings=settings)
    assert rows(tmp_path / "study/results.csv") == results
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}
    assert "another study" in command("compare", "--out", tmp_path / "study").stderr


def test_each_strategy_in_a_comparison_gets_only_its_own_hyperparameters():
    design = Design.parse(None, {"strategy.rho": "3"}, ["strategy.name=fedlt", "strategy.name=led"])
    assert [design.settings(each).flat().get("strategy.rho") for each in design.combinations()] == [3, None]


@pytest.mark.parametrize(("grid", "on_edge"), [("0.001,0.01,0.1", True), ("0.001,0.1,30", False)])
def test_tune_writes_the_best_scenario_and_warns_at_the_grids_edge(tmp_path, grid, on_edge):
    done = study("tune", tmp_path, "--vary", f"solver.step-size={grid}", "--jobs", 1)
    best = load_scenario(tmp_path / "best.toml")
    assert (best.solver.step_size, best.run.seed) == (0.1, 0)
    assert {row["seed"] for row in rows(tmp_path / "results.csv")} == {"1000", "1001"}
    assert ("grid's edge" in done.stderr) == on_edge


def test_tune_with_no_grid_finds_its_way_from_the_defaults(tmp_path):
    one_knob = {"strategy.name": "fedavg", "strategy.server-learning-rate": 1, "rounds": 5}
    study("tune", tmp_path, "--seeds", 1, settings=SMALL | one_knob)
    errors = {float(row["solver.step-size"]): float(row["error"]) for row in rows(tmp_path / "results.csv")}
    best = load_scenario(tmp_path / "best.toml").solver.step_size
    assert min(errors) < best < max(errors)
    assert errors[best] < 1.03 * min(errors.values())


@pytest.mark.parametrize("table", EXPERIMENTS)
def test_every_cell_has_tuned_values_beside_the_command_that_found_them(table):
    text, experiment = (TUNED / f"{table}.toml").read_text(), EXPERIMENTS[table]
    assert f"fedltsat reproduce {table} --retune" in text.splitlines()[0]
    for row, compressor in experiment.cells():
        assert changed(experiment.settings(row, compressor), tomllib.loads(text)[row][compressor]).solver.step_size


def test_the_paper_scenario_is_the_first_cell_of_table_2():
    tuned = tomllib.loads((TUNED / "table2.toml").read_text())["fedlt"][FINE]
    assert load_scenario("paper") == changed(EXPERIMENTS["table2"].settings("fedlt", FINE), tuned)


def test_table_3_sends_no_more_bytes_than_table_2():
    second, third = (
        [make_codec(spec, 100, np.dtype(float)).size for spec in EXPERIMENTS[name].compressors]
        for name in ("table2", "table3")
    )
    assert all(third[stand_in] <= size for stand_in, size in zip([0, 1, 0, 0], second, strict=True))


@pytest.mark.long
def test_a_quick_reproduction_shows_that_feedback_helps_a_coarse_quantiser(tmp_path):
    assert command("reproduce", "table1", "--quick", "--out", tmp_path).returncode == 0
    errors = [float(row["error_mean"]) for row in rows(tmp_path / "table.csv")]
    assert errors[3] < errors[1] / 3
