"""`fedltsat reproduce eurosat`."""

import statistics

import pytest

import fedltsat
from fedltsat.studies.eurosat import reproduce_eurosat, variants
from tests.support import SMALL, rows


def test_the_baseline_differs_from_its_row_only_in_the_strategy_and_the_step_size():
    flat = [settings.flat() for _, settings in variants({})]
    for ours, baseline in zip(flat[::2], flat[1::2], strict=True):
        assert (ours["strategy.name"], baseline["strategy.name"]) == ("fedlt", "fedavg")
        assert baseline["strategy.server-momentum"] > 0
        differing = {key for key in ours | baseline if ours.get(key) != baseline.get(key)}
        assert {key for key in differing if not key.startswith("strategy.")} <= {"solver.step-size"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"task.data": "a.zip"}, "needs the images and Iridium's orbits"),
        ({"task.data": "a.zip", "constellation.orbits": "a.tle", "strategy.rho": 1}, "sets its two strategies itself"),
    ],
)
def test_missing_inputs_and_a_third_strategy_are_refused(tmp_path, changes, message):
    with pytest.raises(fedltsat.InputError, match=message):
        reproduce_eurosat(changes, True, tmp_path / "study", 1)
    assert not (tmp_path / "study").exists()


def test_the_table_counts_all_the_bytes_of_a_run_both_ways(album, tmp_path):
    small = {"task.data": album, "task.backbone": "", "task.size": 8, "rounds": 2, "solver.steps": 1}
    sky = {key: SMALL[key] for key in ("constellation.orbits", "schedule.cohort")}
    reproduce_eurosat(small | sky, True, tmp_path / "study", 1)
    table, runs = rows(tmp_path / "study/table.csv"), fedltsat.Study(tmp_path / "study").runs
    assert [row["strategy"] for row in table] == ["Fed-LT", "FedAvgM"] * 3
    for row, run in zip(table, runs, strict=True):
        assert float(row["bytes_mean"]) == run.rounds[-1]["bytes_up"] + run.rounds[-1]["bytes_down"]
    assert float(table[2]["bytes_up_mean"]) < float(table[0]["bytes_up_mean"])
    assert "Accuracy against bytes" in (tmp_path / "study/report.html").read_text()


@pytest.mark.long
def test_the_pretrained_scenario_reaches_97_percent_in_three_quarters_of_a_megabyte(data, fly):
    real = {"task.data": data / "images/EuroSAT.zip", "constellation.orbits": data / "orbits/iridium-next.tle"}
    labels, settings = variants(real)[2]
    summaries = [fly({"seed": seed}, base=settings.flat()).summary for seed in range(3)]
    assert labels == {"scenario": "pretrained + sums", "strategy": "Fed-LT"}
    assert statistics.fmean(summary["accuracy"] for summary in summaries) >= 0.97
    assert statistics.fmean(summary["bytes_up"] + summary["bytes_down"] for summary in summaries) <= 750_000
