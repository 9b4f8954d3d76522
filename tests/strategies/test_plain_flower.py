"""Our pieces in an ordinary Flower app, with no orbits."""

import re

import numpy as np
import pytest
from flwr.app import ArrayRecord, Context, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp.strategy import FedAvg

import fedltsat
from fedltsat.engines.local import LocalGrid
from tests.support import ROOT


@pytest.fixture
def app(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/flower_app")
    import plain_app

    return plain_app


def grid_for(app, borrow):
    grid = LocalGrid(app.client, nodes=3)
    for context in grid.contexts.values():
        context.run_config = {"borrow": borrow}
    return grid


@pytest.mark.parametrize("borrow", ["fedlt", "compression"])
def test_the_example_app_finds_the_true_weights(app, borrow, capsys):
    app.server(grid_for(app, borrow), Context(1, 1, {}, RecordDict(), {"borrow": borrow, "rounds": 20}))
    assert float(re.search(r"true weights: (\S+)", capsys.readouterr().out)[1]) < 1e-3


def test_two_vectors_go_each_way_in_a_plain_app(app):
    client = ClientApp()

    @client.train()
    def train(message, context):
        return fedltsat.train_reply(fedltsat.Scaffold(), app.make_task(), message, context, step_size=0.05)

    strategy = fedltsat.Scaffold(min_available_nodes=3)
    result = strategy.start(LocalGrid(client, nodes=3), ArrayRecord(app.make_task().model.state_dict()), 30)
    np.testing.assert_allclose(result.arrays["weight"].numpy()[0], app.TRUTH, atol=1e-3)


def test_compression_sends_fewer_bytes_and_outlasts_a_node_that_loses_its_state(app):
    grid, strategy = grid_for(app, "compression"), fedltsat.Compressed(FedAvg(fraction_evaluate=0.0))

    def wipe(server_round, arrays):
        if server_round == 5:
            next(iter(grid.contexts.values())).state = RecordDict()

    result = strategy.start(grid, ArrayRecord(app.make_task().model.state_dict()), 20, evaluate_fn=wipe)
    np.testing.assert_allclose(result.arrays["weight"].numpy()[0], app.TRUTH, atol=1e-4)
    assert strategy.bytes_up < 20 * 3 * 800 / 6
