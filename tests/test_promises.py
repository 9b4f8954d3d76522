"""What a release has promised. Add to these lists and fixtures, and never take from them."""

import dataclasses
import inspect
import json
import re
import shutil

import numpy as np
import pytest
import typer

import fedltsat
from fedltsat.cli import app
from fedltsat.client.app import app as client_app
from fedltsat.engines.local import LocalGrid
from fedltsat.report import write_report
from fedltsat.server.preflight import prepare
from fedltsat.server.session import Options, Session
from fedltsat.settings import load_scenario
from fedltsat.settings.schema import all_keys
from tests.support import ROOT

FIXTURES = ROOT / "tests/fixtures"


def public_surface():
    def arguments(thing):
        has_own = inspect.isfunction(thing) or dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")
        return list(inspect.signature(thing).parameters) if has_own else []

    commands = typer.main.get_command(app).commands
    commands |= {f"service {name}": command for name, command in commands["service"].commands.items()}
    return {
        "names": {name: arguments(getattr(fedltsat, name)) for name in fedltsat.__all__},
        "commands": {
            name: [flag for option in command.params for flag in option.opts] for name, command in commands.items()
        },
        "settings": all_keys(),
    }


def test_the_public_names_flags_and_settings_are_those_that_were_promised():
    assert public_surface() == json.loads((FIXTURES / "public-surface.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FIXTURES / "format-1", tmp_path / "stored")


def assert_ends_like_a_fresh_run(folder, fly):
    resumed, fresh = fedltsat.Run(folder), fly(base={}, scenario=folder / "scenario.toml")
    assert (resumed.summary["rounds"], resumed.summary["faults"]) == (12, fresh.summary["faults"])
    np.testing.assert_allclose(*([row["error"] for row in run.rounds] for run in (resumed, fresh)), rtol=1e-6)


def test_a_stored_scenario_gives_the_stored_run(stored, fly):
    run, again = fedltsat.Run(stored / "run"), fly(base={}, scenario=stored / "scenario.toml")
    np.testing.assert_allclose(again.model["weight"], run.model["weight"], rtol=1e-6)
    assert len(run.transfers) == run.summary["ground_contacts"] + run.summary["relay_hops"]


@pytest.mark.parametrize("kind", ["run", "study"])
def test_a_stored_folder_gets_a_report(stored, kind):
    assert "<figure" in write_report(stored / kind).read_text()


def test_a_stored_checkpoint_resumes(stored, fly):
    fedltsat.resume(stored / "run", rounds=12)
    assert_ends_like_a_fresh_run(stored / "run", fly)


def test_a_stored_checkpoint_refuses_another_sky(stored):
    scenario = stored / "run/scenario.toml"
    scenario.write_text(re.sub(r"altitude=\d+", "altitude=1111", scenario.read_text()))
    with pytest.raises(fedltsat.InputError, match=r"constellation\.orbits"):
        fedltsat.resume(stored / "run", rounds=12)


def fly_with_disks(scenario, rounds, folder, disks):
    grid = LocalGrid(client_app, nodes=2)
    for context in grid.contexts.values():
        context.node_config["state"] = str(disks)
    Session(prepare(load_scenario(scenario, {"rounds": rounds}), read_data=False), folder, Options()).fly(grid)


def test_stored_satellite_state_carries_on_with_no_need_to_rejoin(stored, fly):
    fly_with_disks(stored / "deployed/scenario.toml", 12, stored / "deployed", stored / "satellite-state")
    assert_ends_like_a_fresh_run(stored / "deployed", fly)
