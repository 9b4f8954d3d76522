"""An ordinary Flower app, with no orbits, that borrows one piece of fedltsat.

flwr run examples/flower_app --stream -c "borrow='compression'"
"""

import torch
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from torch import nn
from torch.utils.data import TensorDataset

import fedltsat

TRUTH = torch.linspace(-1, 1, 200)
FEDLT = {"rho": 1.0}

server = ServerApp()
client = ClientApp(mods=[fedltsat.compression_mod])  # The mod lets uncompressed messages pass.


def make_task() -> fedltsat.Task:
    def dataset(node: int) -> TensorDataset:
        inputs = torch.randn(1000, len(TRUTH), generator=torch.Generator().manual_seed(node))
        return TensorDataset(inputs, inputs @ TRUTH[:, None])

    torch.manual_seed(0)  # Every node starts from the server's model.
    return fedltsat.Task(nn.Linear(len(TRUTH), 1, bias=False), dataset, nn.functional.mse_loss)


@server.main()
def main(grid: Grid, context: Context) -> None:
    if context.run_config["borrow"] == "fedlt":
        strategy = fedltsat.FedLT(**FEDLT)
    else:
        strategy = fedltsat.Compressed(FedAvg(fraction_evaluate=0.0), "adaptive:bits=4", feedback="delta")
    result = strategy.start(grid, ArrayRecord(make_task().model.state_dict()), context.run_config["rounds"])
    print(f"Distance from the true weights: {torch.dist(result.arrays.to_torch_state_dict()['weight'][0], TRUTH):.2e}")


@client.train()
def train(message: Message, context: Context) -> Message:
    task = make_task()
    if context.run_config["borrow"] == "fedlt":
        return fedltsat.train_reply(fedltsat.FedLT(**FEDLT), task, message, context, step_size=0.2, steps=10)

    # From here on it is any Flower client.
    task.model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    inputs, targets = task.dataset(context.node_config["partition-id"]).tensors
    optimiser = torch.optim.SGD(task.model.parameters(), lr=0.2)
    for _ in range(10):
        optimiser.zero_grad()
        task.loss(task.model(inputs), targets).backward()
        optimiser.step()
    content = {"arrays": ArrayRecord(task.model.state_dict()), "metrics": MetricRecord({"num-examples": len(inputs)})}
    return Message(RecordDict(content), reply_to=message)
