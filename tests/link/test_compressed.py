"""`Compressed` around Flower's FedAvg, with nodes that report fixed arrays or step toward them."""

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp.strategy import FedAvg

import fedltsat
from fedltsat.engines.local import LocalGrid
from tests.link.test_residuals import top


def train(first, step, rounds, *arguments, **options):
    """The last model, and the model that each node received in each round."""
    client, received = ClientApp(mods=[fedltsat.compression_mod]), []

    @client.train()
    def _(message, context):
        received.append({name: array.numpy() for name, array in message.content["arrays"].items()})
        arrays = record(step(context.node_config["partition-id"], received[-1]))
        return Message(RecordDict({"arrays": arrays, "metrics": MetricRecord({"num-examples": 1})}), reply_to=message)

    strategy = fedltsat.Compressed(FedAvg(fraction_evaluate=0.0), *arguments, **options)
    result = strategy.start(LocalGrid(client, nodes=4), record(first), rounds)
    return {name: array.numpy() for name, array in result.arrays.items()}, received


def record(arrays):
    return ArrayRecord({name: Array(np.asarray(array)) for name, array in arrays.items()})


def test_each_node_draws_its_own_mask():
    last, _ = train({"w": np.zeros(2000)}, lambda node, model: {"w": np.ones(2000)}, 1, "rand:fraction=0.25")
    assert np.mean(last["w"] > 0) == pytest.approx(1 - 0.75**4, abs=0.04)


def test_what_a_sparsifier_drops_goes_with_the_next_update():
    targets = 1 + 3 * np.random.default_rng(0).standard_normal((4, 20))

    def step(node, model):
        return {"w": model["w"] + 0.03 * (targets[node] - model["w"])}

    w, y, residuals = np.zeros(20), np.zeros(20), np.zeros((4, 20))
    for _ in range(15):
        y = y + top(w - y, 4)
        residuals += 0.03 * (targets - y)
        sent = np.array([top(residual, 4) for residual in residuals])
        w, residuals = y + sent.mean(axis=0), residuals - sent
    np.testing.assert_allclose(train({"w": np.zeros(20)}, step, 15, "top:fraction=0.2")[0]["w"], w, atol=1e-12)


@pytest.mark.parametrize(
    ("names", "exact"),
    [
        (["w", "bn.running_mean", "bn.running_var", "bn.num_batches_tracked"], ()),
        (["0", "1", "2", "3"], ()),
        (["w", "mean", "spread", "count"], ["mean", "spread"]),
    ],
)
def test_batch_norms_statistics_arrive_exactly(names, exact):
    random = np.random.default_rng(0)
    values = [100 * random.standard_normal(64), random.standard_normal(8), 1e-4 * random.random(8), np.array([77])]
    trained = dict(zip(names, values, strict=True))
    first = {name: np.ones_like(value) for name, value in trained.items()}
    last, received = train(first, lambda node, model: trained, 2, "adaptive:bits=1", exact=exact)
    for model in (last, received[-1]):
        assert not np.allclose(model[names[0]], values[0])
        for name in names[1:]:
            np.testing.assert_allclose(model[name], trained[name], rtol=1e-14)
