import math
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from statistics import fmean

import pytest

import fedltsat
from fedltsat.records.study import read_study
from fedltsat.settings import load_scenario
from fedltsat.strategies.registry import BUILT_IN
from fedltsat.studies import field
from fedltsat.studies.trials import Point, Search, Standing
from tests.support import SMALL, command, rows

TINY = {key: value for key, value in SMALL.items() if key not in field.OWN_KEYS} | {"ground.select": "S*"}
FORM = field.Form("quick", {}, updates_each=4, trials=(4, 2), seeds=1, starts=2)
OWN = """
from dataclasses import dataclass
import fedltsat

@dataclass
class Shy(fedltsat.Algorithm):
    share: float = 0.9
    needs_barrier = True

    def __post_init__(self):
        if self.share > 1:
            raise ValueError("share is above 1")

    def satellite_step(self, state, y, solve):
        x = solve(start=y)
        return fedltsat.State(x=x, z=y + self.share * (x - y))
"""


@pytest.fixture
def small_table(monkeypatch, tmp_path):
    """Two strategies under four skies, flown in this process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(field, "QUICK", FORM)
    monkeypatch.setattr(field, "STRATEGIES", {name: field.STRATEGIES[name] for name in ("fedlt", "fedavgm")})
    monkeypatch.setattr(field, "RELAYS", {name: field.RELAYS[name] for name in ("in plane", "grid")})
    monkeypatch.setattr("fedltsat.studies.runner.ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    return lambda changes: field.reproduce_field(TINY | changes, True, tmp_path / "field", 1)


def test_every_strategy_has_a_row_in_each_mode_that_it_can_run_in():
    table = field.Table(FORM, load_scenario(None, TINY), field.STRATEGIES)
    unbarred = ("fedlt", "led", "fedsat", "fedasync", "fedbuff")
    assert [method.name for method in table.methods] == [
        *(f"{name}, sync" for name in (*BUILT_IN, "fedavgm")),
        *(f"{name}, async" for name in unbarred),
    ]
    assert len(table.skies) == 6
    assert {pace["schedule.cohort"] * pace["rounds"] for method in table.methods for pace in method.paces} == {48}


def test_methods_are_tuned_alike_on_unreported_runs_and_a_users_row_reuses_the_rest(small_table, tmp_path):
    small_table({"evaluation.target-error": 0.5})
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("field/runs/*/summary.json")}
    (tmp_path / "shy_rows.py").write_text(OWN)
    small_table({"evaluation.target-error": 0.5, "strategy.name": "shy_rows:Shy"})
    assert before == {path: path.stat().st_mtime_ns for path in before}

    runs = [fedltsat.Run(folder).settings for folder in tmp_path.glob("field/runs/*")]
    trials, reported = ([run for run in runs if run["seed"] == seed] for seed in (1000, 0))
    counts = Counter((run["strategy.name"], run["schedule.mode"]) for run in trials)
    assert list(counts.values()) == [4 + 3 * 2] * 4
    assert not {run["constellation.start"] for run in trials} & {run["constellation.start"] for run in reported}
    assert max(run.get("strategy.share", 0) for run in trials) == 0.9

    league, results = read_study(tmp_path / "field"), rows(tmp_path / "field/results.csv")
    tuned = tomllib.loads((tmp_path / "field/tuned.toml").read_text())
    header, *body = league.table()
    assert header[1:] == [f"{many}, {relay}" for many in ("1 station", "3 stations") for relay in field.RELAYS]
    assert [row[0] for row in body] == ["fedlt, sync", "fedavgm, sync", "shy_rows:Shy, sync", "fedlt, async"]
    for sky, cell in zip(header[1:], body[0][1:], strict=True):
        own = [row for row in results if (row["method"], row["sky"]) == ("fedlt, sync", sky)]
        hours = fmean(float(row["mission_seconds_to_target"]) for row in own) / 3600
        assert float(cell.partition(" ±")[0]) == pytest.approx(hours, rel=0.005)
        assert tuned["fedlt, sync"][sky].items() <= fedltsat.Run(tmp_path / "field" / own[0]["folder"]).settings.items()
    assert "Bytes to the target" in (tmp_path / "field/table.md").read_text()
    assert (tmp_path / "field/report.html").read_text().count("<figure") == 4


@pytest.mark.long
def test_images_add_the_table_of_a_head_that_is_tuned_without_the_test_set(small_table, album, tmp_path, monkeypatch):
    transformers = pytest.importorskip("transformers")
    config = transformers.ResNetConfig(embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4)
    transformers.ResNetForImageClassification(config).save_pretrained(tmp_path / "resnet")
    monkeypatch.setenv("FEDLTSAT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(
        field, "QUICK", field.Form("quick", field.SMALL_FLEET, updates_each=2, trials=(2, 1), seeds=1, starts=1)
    )
    monkeypatch.setattr("fedltsat.report.write_report", lambda folder: None)
    sky = {"constellation.orbits": TINY["constellation.orbits"], "ground.select": "Tromsø"}
    images = {"task.data": str(album), "task.backbone": str(tmp_path / "resnet"), "task.size": 16, "solver.steps": 2}
    field.reproduce_field(sky | images, True, tmp_path / "field", 1)

    assert [read_study(tmp_path / name).measure for name in ("field", "field/head")] == ["error", "accuracy"]
    runs = [fedltsat.Run(folder).settings for folder in tmp_path.glob("field/head/runs/*")]
    assert {(run["seed"], run["task.holdout"]) for run in runs} == {(1000, "validation"), (0, "test")}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"schedule.cohort": 3}, "sets it for each row"),
        ({"strategy.rho": 3}, "give its strategy.name"),
        ({"strategy.name": "nowhere:Nothing"}, "nowhere"),
        ({"task.data": "missing.npz"}, "missing.npz"),
    ],
)
def test_bad_input_is_refused_before_anything_is_run(small_table, tmp_path, changes, message):
    with pytest.raises(fedltsat.InputError, match=message):
        small_table(changes)
    assert not (tmp_path / "field").exists()


def test_the_search_finds_a_bowls_bottom_and_tries_no_point_twice():
    search, seen = Search(Point(0, (0, 0)), paces=4, rough=True), []
    for point in islice(search.points, 30):
        seen.append(point)
        search.tell(point, Standing(math.dist((point.pace, *point.powers), (2, 5, -1.5))))
    assert search.best == (2, (5, -1.5))
    assert len(set(seen)) == len(seen)


@pytest.mark.long
def test_the_quick_form_fills_every_cell(tmp_path):
    assert command("reproduce", "field", "--quick", "--out", tmp_path).returncode == 0
    table = rows(tmp_path / "table.csv")
    assert len(table) == 6 * 17
    assert {row["reached"] for row in table if row["method"].startswith("fedlt")} == {"3"}
