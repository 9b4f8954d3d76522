from dataclasses import dataclass

import numpy as np
import pytest

import fedltsat
from fedltsat import State
from tests.support import SMALL, links


@dataclass
class Normalised(fedltsat.FedLT):
    def satellite_step(self, state, y, solve):
        x = solve(start=y[0])  # A plain vector will do, as well as a row.
        return State(x=x, z=(x - y) / np.linalg.norm(x - y))

    def absorb(self, updates):
        np.testing.assert_allclose(np.linalg.norm(updates.vectors, axis=1), 1)
        super().absorb(updates)


def test_a_step_that_did_not_opt_in_sees_one_satellite(fly):
    assert fly(links() | {"strategy.name": f"{__name__}:Normalised", "rounds": 2}).summary["status"] == "done"


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda y: State(y, y[:, :2]), r"returned z of shape \(1, 2\)"),
        (lambda y: State(y, np.hstack([y, y])), "make z a dict"),
        (lambda y: State(y, 0.5), r"z of shape \(\)"),
        (lambda y: State(y.T, y), "x of shape"),
        (lambda y: State(y, None), "z as NoneType"),
        (lambda y: State(y, {"a": y}), "a z of a, but initial_state gives one vector"),
        (lambda y: State(y, y, (y,)), "1 vectors in `extra`"),
        (lambda y: None, "NoneType, not a fedltsat.State"),
    ],
)
def test_a_wrong_state_is_refused_by_its_class_before_anything_is_written(step, message, tmp_path):
    class Wrong(fedltsat.Algorithm):
        def satellite_step(self, state, y, solve):
            return step(y)

    with pytest.raises(fedltsat.InputError, match=f"Wrong.satellite_step .*{message}"):
        fedltsat.run(settings=SMALL | {"strategy.name": Wrong}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@dataclass
class Twice(fedltsat.Algorithm):
    """Fed-LT, whose second vector is a thousand times the first."""

    broadcasts = ("small", "large")

    def initial_state(self, model):
        return State(model, {"small": model, "large": model})

    def satellite_step(self, state, y, solve):
        mean = (y["small"] + y["large"] / 1000) / 2
        x = solve(start=state.x, anchor=2 * mean - state.z["small"], weight=1)
        z = state.z["small"] + 2 * (x - mean)
        return State(x, {"large": 1000 * z, "small": z})


def test_each_named_vector_has_its_own_code_and_feedback(fly):
    own = {"solver.step-size": 0.4, "rounds": 150, "radio.loss": 0.1}
    two, one = fly(own | {"strategy.name": f"{__name__}:Twice"}).summary, fly({"rounds": 1}).summary
    assert two["error"] < 1e-12
    for key in ("message_bytes_up", "message_bytes_down"):
        assert two[key] - 14 == 2 * (one[key] - 14)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(
            ({"strategy.name": name, "schedule.mode": "async"}, f"{name} needs a barrier")
            for name in ("fedavg", "5gcs", "scaffold", "flwr.serverapp.strategy:FedAvg", f"{__name__}:Normalised")
        ),
        *(
            ({"strategy.name": name, "uplink.sum-in-orbit": True}, f"{name} needs single updates")
            for name in ("fednova", "fedbuff", "flwr.serverapp.strategy:FedMedian", f"{__name__}:Normalised")
        ),
        ({"strategy.aggregate": "median", "uplink.sum-in-orbit": True}, "fedlt needs single updates"),
    ],
)
def test_a_strategy_refuses_a_mode_that_it_cannot_work_in(settings, message, tmp_path):
    with pytest.raises(fedltsat.InputError, match=message):
        fedltsat.run(settings=SMALL | settings, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
