import inspect

import numpy as np
import pytest
from flwr.serverapp import strategy as shipped

import fedltsat
from tests import listing
from tests.support import SMALL, links, results

FLOWER = "flwr.serverapp.strategy:"
NAMES = [
    name
    for name in shipped.__all__
    if issubclass(kind := getattr(shipped, name), shipped.Strategy) and not inspect.isabstract(kind)
]
# What has no default, and what Flower's defaults would overshoot on this small task.
ARGUMENTS = {"noise_multiplier": 0.01, "clipping_norm": 0.1, "eta": 0.02}


def settings_for(name, **more):
    parameters = inspect.signature(getattr(shipped, name)).parameters
    arguments = {key: value for key, value in ARGUMENTS.items() if key in parameters} | more
    return {"strategy.name": FLOWER + name} | {f"strategy.{k.replace('_', '-')}": v for k, v in arguments.items()}


def weights(run):
    return run.model["weight"].numpy()[0]


@pytest.mark.parametrize("name", NAMES)
def test_every_strategy_that_flower_ships_learns_through_loss_and_resumes(fly, name):
    own = settings_for(name) | {"radio.loss": 0.05, "schedule.cohort": 6, "solver.step-size": 0.03}
    if "Xgb" in name:
        with pytest.raises(fedltsat.InputError, match="XGBoost's trees"):
            fly(own)
        return
    whole = fly(own | {"rounds": 12})
    assert whole.summary["error"] < 0.85 * whole.rounds[0]["error"]
    assert results(fedltsat.resume(fly(own | {"rounds": 5}).folder, rounds=12).folder) == results(whole.folder)


@pytest.mark.parametrize("kind", ["Fixed", "Adaptive"])
def test_clipping_on_board_equals_flowers_clipping_on_the_ground(fly, kind):
    own = {"clipping_norm": 0.01} if kind == "Fixed" else {"initial_clipping_norm": 0.01, "clipped_count_stddev": 0}
    ground, board = (
        weights(fly(links() | settings_for(f"DifferentialPrivacy{side}Side{kind}Clipping", noise_multiplier=0, **own)))
        for side in ("Server", "Client")
    )
    np.testing.assert_allclose(board, ground, rtol=1e-9)
    assert np.abs(board - weights(fly(links() | settings_for("FedAvg")))).max() > 1e-3


def test_a_wrapper_takes_the_strategy_inside_it_and_its_arguments(fly):
    inner = {"strategy": FLOWER + "FedProx", "proximal_mu": 2.0, "noise_multiplier": 0, "clipping_norm": 1e9}
    wrapped = fly(links() | settings_for("DifferentialPrivacyServerSideFixedClipping", **inner))
    np.testing.assert_allclose(weights(wrapped), weights(fly(links() | settings_for("FedProx", proximal_mu=2.0))))


def test_qfedavg_gets_each_satellites_loss_at_the_model_that_it_received(fly, tmp_path):
    problem = listing.make_data(tmp_path / "data.npz")
    run = fly(links() | settings_for("QFedAvg", q=2) | {"task.data": tmp_path / "data.npz", "solver.step-size": 0.1})
    np.testing.assert_allclose(weights(run), listing.q_fedavg(problem, listing.cohorts_of(run), 0.1, 2), rtol=1e-7)


class Configuring(shipped.FedAvg):
    def __init__(self, **config):
        super().__init__()
        self.config = {key.replace("_", "-"): value for key, value in config.items()}

    def configure_train(self, server_round, arrays, config, grid):
        config.update(self.config)
        return super().configure_train(server_round, arrays, config, grid)


def test_a_config_reaches_the_solver_and_is_charged(fly):
    own = {"strategy.name": f"{__name__}:Configuring", "schedule.policy": "all", "rounds": 3}
    sent = fly(own | {"strategy.lr": 0.07, "strategy.local-epochs": 2, "strategy.colour": "red"})
    plain = fly(own | {"solver.step-size": 0.07, "solver.steps": 2})
    np.testing.assert_array_equal(weights(sent), weights(plain))
    assert sent.summary["bytes_down"] > plain.summary["bytes_down"]
    assert "sends colour in its config, which local training does not read" in sent.summary["warnings"][0]


def test_a_strategy_that_skips_its_rounds_says_so(fly):
    run = fly(settings_for("Bulyan", num_malicious_nodes=1) | {"rounds": 2})
    assert any("Bulyan made no model" in line for line in run.summary["warnings"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (settings_for("QFedAvg") | {"solver.name": "noisy-gd"}, "cannot protect the loss"),
        ({"strategy.name": FLOWER + "DifferentialPrivacyClientSideFixedClipping"}, "strategy.noise-multiplier"),
        (settings_for("DifferentialPrivacyClientSideFixedClipping", strategy="fedlt"), "strategy.strategy"),
        (settings_for("DifferentialPrivacyClientSideFixedClipping", cliping_norm=1), "mean strategy.clipping-norm"),
    ],
)
def test_what_cannot_work_is_refused(settings, message, tmp_path):
    with pytest.raises(fedltsat.InputError, match=message):
        fedltsat.run(settings=SMALL | settings, out=tmp_path / "run")
