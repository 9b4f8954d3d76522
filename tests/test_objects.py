"""Parts that are defined in a cell, which no other process could import."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from flwr.serverapp.strategy import FedAvgM
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.data import TensorDataset

import fedltsat
from fedltsat.files import plugins
from tests.support import SMALL, results

SKY = {key: value for key, value in SMALL.items() if not key.startswith("task.")} | {"rounds": 4}


def cell_algorithm():
    @dataclass
    class Damped(fedltsat.Algorithm):
        rho: float = 1.0

        def satellite_step(self, state, y, solve):
            x = solve(start=state.x, anchor=2 * y - state.z, weight=1 / self.rho)
            return fedltsat.State(x=x, z=state.z + 2.0 * (x - y))

    return Damped


def test_a_class_an_instance_and_a_name_give_the_same_run(fly):
    base, kind = SMALL | {"solver.step-size": 0.3}, cell_algorithm()
    by_name = results(fly({"strategy.rho": 0.5}, base).folder)
    changed = kind()
    changed.rho, changed.note = 0.5, np.zeros(2)  # No longer just its fields.
    for part in (kind(rho=0.5), changed, fedltsat.FedLT(rho=0.5)):
        assert results(fly({"strategy.name": part}, base).folder) == by_name
    assert results(fly({"strategy.name": kind, "strategy.rho": np.float64(0.5)}, base).folder) == by_name
    assert vars(changed).keys() == {*vars(kind()), "note"}


def test_a_flower_strategy_keeps_the_arguments_that_it_was_made_with(fly):
    named = fly({"strategy.name": "flwr.serverapp.strategy:FedAvgM", "strategy.server-momentum": 0.5})
    assert results(fly({"strategy.name": FedAvgM(server_momentum=0.5)}).folder) == results(named.folder)


def test_a_task_is_trained_and_the_callers_model_is_left_alone(fly):
    data = TensorDataset(torch.eye(3), torch.ones(3, 1))
    task = fedltsat.Task(torch.nn.Linear(3, 1), lambda k: data, torch.nn.functional.mse_loss, test=data)
    weight = task.model.weight.clone()
    first, second = (fly({"task.name": task}, SKY) for _ in range(2))
    assert first.rounds[-1]["loss"] < first.rounds[0]["loss"]
    assert results(first.folder) == results(second.folder)
    assert torch.equal(task.model.weight, weight)


def test_an_object_resumes_in_its_own_process_and_is_refused_elsewhere(fly, tmp_path, monkeypatch):
    settings = {"strategy.name": cell_algorithm()(rho=0.5)}
    half = fly(settings | {"rounds": 10})
    assert results(fedltsat.resume(half.folder, rounds=20).folder) == results(fly(settings).folder)
    with pytest.raises(fedltsat.InputError, match=r"strategy\.name: The Ray engine .* define Damped in a module"):
        fedltsat.run(settings=settings, engine="ray", out=tmp_path / "ray")
    monkeypatch.setattr(plugins, "_held", {})
    with pytest.raises(fedltsat.InputError, match="Damped was given as an object"):
        fedltsat.resume(half.folder, rounds=30)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"strategy": fedltsat.FedLT()}, "Only these can: strategy.name"), ({"task.name": object()}, "neither a")],
)
def test_an_object_in_the_wrong_place_is_refused(fly, settings, message):
    with pytest.raises(fedltsat.InputError, match=message):
        fly(settings)


def test_compare_labels_objects_and_runs_a_changed_cell_again(fly, tmp_path):
    kind, errors = cell_algorithm(), []
    for step in (kind.satellite_step, lambda self, state, y, solve: state):
        kind.satellite_step = step
        vary = {"strategy.name": [kind(), kind(rho=0.5), kind]}
        table = fedltsat.compare(settings=SMALL, vary=vary, seeds=1, out=tmp_path / "study").dataframe()
        errors.append(table["error"][1])
        assert errors[-1] == fly({"strategy.name": kind(rho=0.5)}).summary["error"]
    assert table["strategy.name"].tolist() == ["Damped", "Damped(rho=0.5)", "Damped #3"]
    assert errors[0] < errors[1]


def test_tables_come_as_data_frames_and_curves_go_to_tensorboard(fly):
    run = fly()
    assert run.dataframe()["error"].tolist() == [row["error"] for row in run.rounds]
    hops = run.dataframe("transfers")
    assert (hops["end"] - hops["start"]).dt.total_seconds().min() > 0
    with pytest.raises(fedltsat.InputError, match="Did you mean transfers"):
        run.dataframe("transfer")

    run.to_tensorboard()
    points = EventAccumulator(str(run.to_tensorboard())).Reload().Scalars("error/by_minute")
    assert [point.step for point in points] == [round(row["mission_seconds"] / 60) for row in run.rounds]
    assert [point.value for point in points] == pytest.approx([row["error"] for row in run.rounds])
