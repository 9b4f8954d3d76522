"""A study's table says what its runs gave, from the files as they are now."""

import shutil
import statistics
from concurrent.futures import ThreadPoolExecutor

import pytest

import fedltsat
from fedltsat.records.comparison import Comparison
from fedltsat.records.passes import write_passes
from fedltsat.records.study import read_study
from fedltsat.report.study import study_page
from fedltsat.settings import load_scenario
from fedltsat.studies.compare import compare
from fedltsat.studies.design import Design
from fedltsat.studies.runner import Runner
from fedltsat.studies.tune import tune
from tests.support import ROOT, SMALL, rows

RACE = SMALL | {"evaluation.stop-at-target": True, "evaluation.target-error": 1e-2, "rounds": 200}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """No new processes, which take seconds to start, and no drawing."""
    monkeypatch.setattr("fedltsat.studies.runner.ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr("fedltsat.report.write_report", lambda folder: None)


def results(folder, settings, *vary, seeds=1, starts=1, scenario=None):
    fixed = {key: value for key, value in settings.items() if not any(item.startswith(f"{key}=") for item in vary)}
    compare(Design.parse(scenario, fixed, vary), seeds, starts, folder, 1)
    return rows(folder / "results.csv")


def test_an_edited_file_is_run_again_and_an_undone_edit_is_not(tmp_path):
    stations, hours = tmp_path / "stations.csv", []
    for latitude in (78, 10, 78):
        stations.write_text(f"name,latitude,longitude\nHome,{latitude},15\n")
        hours += [row["mission_seconds"] for row in results(tmp_path / "study", SMALL | {"ground.stations": stations})]
    assert hours[0] == hours[2] != hours[1]
    assert len(list(tmp_path.glob("study/runs/*"))) == 2


def test_an_edited_module_gets_a_folder_of_its_own(tmp_path):
    settings, folders = load_scenario(None, {"strategy.name": "edited_rule:Rule", "modules": tmp_path}), set()
    for rate in (1, 2, 1):
        (tmp_path / "edited_rule.py").write_text(f"RATE = {rate}\n")
        folders.add(Runner(tmp_path, None, quiet=True).folder_of(settings))
    assert len(folders) == 2


def test_a_study_of_the_first_release_is_carried_on_by_its_command(tmp_path):
    stored = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "stored")
    (before,) = rows(stored / "study/results.csv")
    now = results(stored / "study", {}, "strategy.name=fedlt", seeds=2, scenario=stored / "scenario.toml")
    assert float(now[0]["error"]) == pytest.approx(float(before["error"]))


def test_a_run_that_ran_out_of_contacts_has_no_final_score_and_cannot_win(tmp_path, caplog):
    write_passes(load_scenario(None, SMALL), 3, tmp_path / "plan.csv")
    settings = SMALL | {"constellation.orbits": tmp_path / "plan.csv"}
    short, long = results(tmp_path / "study", settings, "rounds=2,5000")
    assert (long["status"], float(long["error"]) < float(short["error"])) == ("out-of-contacts", True)
    row = rows(tmp_path / "study/table.csv")[1]
    assert (row["error_mean"], row["out_of_contacts"]) == ("", "1")
    assert "ran out of contacts" in (tmp_path / "study/table.md").read_text()
    assert "5000: 1 of 1 runs ran out of contacts" in caplog.text
    assert study_page(read_study(tmp_path / "study")).headline.startswith("2 ends best")
    with pytest.raises(fedltsat.InputError, match="the contact plan ends at"):
        results(tmp_path / "study", settings, "rounds=2,5000", starts=2)


def test_runs_that_stop_at_the_target_are_ranked_by_hours_and_not_by_their_overshoot(tmp_path):
    found = results(tmp_path / "study", RACE, "schedule.cohort=" + ",".join(map(str, range(5, 13))))
    soonest, furthest = (min(found, key=lambda row: float(row[key])) for key in ("mission_seconds", "error"))
    assert soonest != furthest
    page = study_page(read_study(tmp_path / "study"))
    assert page.headline.startswith(f"{soonest['schedule.cohort']} reaches error 0.01 first")
    assert not [label for _, label in page.tiles if "final" in label]

    cohorts = [furthest["schedule.cohort"], soonest["schedule.cohort"]]
    tune(Design(None, RACE, {"schedule.cohort": cohorts}), 1, "final", tmp_path / "tuned", 1)
    best, other = rows(tmp_path / "tuned/results.csv")
    assert float(best["mission_seconds"]) <= float(other["mission_seconds"])
    assert str(load_scenario(tmp_path / "tuned/best.toml").schedule.cohort) == best["schedule.cohort"]


def test_a_tie_and_a_race_to_different_targets_have_no_single_winner(tmp_path):
    results(tmp_path, RACE, "faults.timeout-seconds=5,6")
    assert study_page(read_study(tmp_path)).headline.startswith("5 and 6 reach error")
    groups = read_study(tmp_path).groups
    groups[0].summaries[0]["target"]["value"] = 1.0
    assert Comparison("", groups).best_to_target("mission_seconds") == []


def test_a_page_says_how_many_curves_it_leaves_out(tmp_path, monkeypatch):
    monkeypatch.setattr("fedltsat.report.study.MOST_CURVES", 2)
    results(tmp_path, SMALL, "solver.step-size=0.001,0.01,0.1")
    plot = study_page(read_study(tmp_path)).plots[0]
    assert "best 2 of 3" in plot.note
    assert [text.get_text() for text in plot.figure.legends[0].texts] == ["0.01", "0.1"]


def test_starts_move_the_sky_over_a_day_and_reuse_the_first(tmp_path, fly):
    settings = RACE | {"ground.select": "Sioux Falls"}
    (first,) = results(tmp_path / "study", settings)
    found = results(tmp_path / "study", settings, starts=3)
    assert found[0] == first
    times = [f"2026-01-01T{hour:02}:00:00.000Z" for hour in (0, 8, 16)]
    assert [row["start"] for row in found] == times
    hours = [fly(settings | {"constellation.start": time}).summary["mission_seconds"] / 3600 for time in times]
    (row,) = rows(tmp_path / "study/table.csv")
    assert float(row["hours_to_target_sd"]) == pytest.approx(statistics.stdev(hours))
    assert statistics.stdev(hours) > 0
