import contextlib
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedltsat import InputError
from fedltsat.settings import load_scenario, parse_assignments, to_toml, validate
from fedltsat.settings.schema import all_keys
from tests.support import ROOT


def test_paths_are_relative_to_the_scenario_and_overrides_to_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "missions").mkdir()
    (tmp_path / "missions/a.toml").write_text(
        '[ground]\nstations = "s.csv"\n[constellation]\nstart = 2026-03-01T00:00:00Z'
    )
    monkeypatch.chdir(tmp_path)
    settings = load_scenario("missions/a.toml", {"constellation.orbits": "o.tle"})
    assert settings.ground.stations == str(tmp_path / "missions/s.csv")
    assert settings.constellation.orbits == str(tmp_path / "o.tle")
    assert settings.constellation.start == "2026-03-01T00:00:00+00:00"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_reads_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('[ground]\r\nselect = "Tromsø"\r\n'.encode(encoding))
    assert load_scenario(tmp_path / "a.toml").ground.select == "Tromsø"


def test_values_after_set_need_no_quotes():
    words = [
        "rounds=1e3",
        "radio.loss=.5",
        "strategy.warm_start=true",
        "uplink.compressor='top:fraction=0.1'",
        "ground.select=12",
    ]
    settings = validate(dict(parse_assignments(words)))
    assert (settings.run.rounds, settings.radio.loss, settings.strategy.warm_start) == (1000, 0.5, True)
    assert (settings.uplink.compressor, settings.ground.select) == ("top:fraction=0.1", "12")


def test_another_strategy_leaves_the_scenarios_hyperparameters_behind():
    assert "strategy.rho" in load_scenario("paper").flat()
    assert "strategy.rho" not in load_scenario("paper", {"strategy.name": "led"}).flat()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rounds = 5\n[schedule]\ncohrt = 3", "line 3: schedule.cohrt is not a setting. Did you mean schedule.cohort"),
        ("cohort = 3", "line 1: cohort is not a setting. Did you mean schedule.cohort"),
        ("[radio]\nloss = 1.5", "line 2: radio.loss is 1.5, but must be less than 1"),
        ("[radio]\nloss = nan", "radio.loss is nan"),
        ("rounds = true", "rounds cannot be true"),
        ("rounds = 2.5", "rounds is 2.5"),
        ("[schedule]\npolicy = 'fastst'", "Did you mean fastest"),
        ("[strategy]\nname = 'fedavg'\nrho = 1", "line 3: strategy.rho is not a setting of strategy fedavg"),
        ("[strategy]\nname = 'fedlr'", "Did you mean fedlt"),
        ("rounds = 5\nseed =", "not valid TOML"),
        ("[radio]\nuplink-rate = ''", "line 2: radio.uplink-rate is empty"),
        ("format = 2", "Upgrade"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_line_and_cause(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        load_scenario(tmp_path / "a.toml")


@given(
    st.sampled_from(all_keys()),
    st.text(max_size=8) | st.floats() | st.integers(-5, 500) | st.booleans() | st.lists(st.integers()),
)
def test_any_value_is_refused_or_survives_being_written(key, value):
    with contextlib.suppress(InputError):
        flat = validate({key: value}).flat()
        written = tomllib.loads(to_toml(flat))
        assert all(written.get(k.rpartition(".")[0], written)[k.rpartition(".")[2]] == v for k, v in flat.items())
        assert validate(flat).flat() == flat


def test_flwr_run_can_change_every_setting():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["flwr"]["app"]["config"]
    listed = {f"{table}.{key}" for table, keys in config.items() if isinstance(keys, dict) for key in keys} | set(
        config
    )
    assert set(all_keys()) <= listed
