"""The plots of a run's report show what its tables hold."""

import shutil
from datetime import datetime
from statistics import median

import numpy as np
import pytest

import fedltsat
from fedltsat.report.run import run_page
from tests.support import ROOT, SMALL, rows

BATTERY = {"power.battery-wh": 4, "power.panel-watts": 6, "power.base-watts": 1, "computer.watts": 20}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = SMALL | BATTERY | {"schedule.mode": "async", "rounds": 10}
    return fedltsat.run(settings=settings, out=tmp_path_factory.mktemp("plots") / "run")


@pytest.fixture(scope="module")
def plots(run):
    return {plot.name: plot for plot in run_page(run).plots}


def hours(run, time):
    start = datetime.fromisoformat(run.settings["constellation.start"])
    return (datetime.fromisoformat(time) - start).total_seconds() / 3600


def test_the_bar_has_each_share_of_the_time(run, plots):
    shares = run.summary["time_spent"]
    assert shares["charging"] > 0
    bars = plots["time-spent"].figure.axes[0].patches
    assert sorted(bar.get_width() for bar in bars) == pytest.approx(sorted(filter(None, shares.values())))
    assert bars[-1].get_x() + bars[-1].get_width() == pytest.approx(1)


def test_the_timeline_has_each_training_where_it_overlaps_others(run, plots):
    drawn = plots["work"].figure.axes[0].lines[0].get_xdata().reshape(-1, 3)[:, :2]
    updates = rows(run.folder / "updates.csv")
    assert drawn == pytest.approx(np.array([[hours(run, u["received"]), hours(run, u["trained"])] for u in updates]))
    assert (drawn[1:, 0] < drawn[:-1, 1]).any()


def test_the_histogram_counts_every_update(run, plots):
    staleness = [int(row["staleness"]) for row in rows(run.folder / "updates.csv")]
    assert sum(bar.get_height() for bar in plots["staleness"].figure.axes[0].patches) == run.summary["updates"] == 40
    assert f"is {median(staleness):g} and the greatest {max(staleness)}." in plots["staleness"].note


def test_the_charge_of_the_emptiest_battery_is_drawn_over_the_reserve(run, plots):
    _, lowest, reserve = plots["charge"].figure.axes[0].lines
    assert min(lowest.get_ydata()) == min(float(row["charge_wh"]) for row in rows(run.folder / "power.csv")) < 4
    assert max(lowest.get_xdata()) == pytest.approx(run.summary["mission_seconds"] / 3600)
    assert reserve.get_ydata()[0] == pytest.approx(0.7 * 4)


def test_a_released_run_has_the_plots_that_its_tables_allow():
    names = {plot.name for plot in run_page(fedltsat.Run(ROOT / "tests/fixtures/format-1/run")).plots}
    assert names >= {"error-hours", "participation"}
    assert not names & {"time-spent", "work", "staleness", "charge"}


@pytest.mark.parametrize("table", ["updates.csv", "power.csv"])
def test_a_table_that_a_spreadsheet_rewrote_is_named(run, tmp_path, table):
    folder = shutil.copytree(run.folder, tmp_path / "run")
    (folder / table).write_text((folder / table).read_text().replace("2026-01-01T", "1/1/2026 "))
    with pytest.raises(fedltsat.InputError, match=f"{table}: .* edited"):
        run_page(fedltsat.Run(folder))
