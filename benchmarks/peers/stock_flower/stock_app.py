"""FedAvg on the paper's task: 10 of 100 nodes a round, 10 steps each, and no evaluation."""

from functools import cache

import torch
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.serverapp.strategy import FedAvg

server = ServerApp()
client = ClientApp()


def make_model():
    return torch.nn.Linear(100, 1, bias=False, dtype=torch.float64)


@cache
def load_data(partition):
    features = torch.randn(500, 100, dtype=torch.float64, generator=torch.Generator().manual_seed(partition))
    return features, features.sum(dim=1, keepdim=True).sign()


@server.main()
def main(grid, context):
    rounds = context.run_config["rounds"]
    strategy = FedAvg(fraction_train=0.1, fraction_evaluate=0.0, min_train_nodes=10, min_available_nodes=100)
    arrays = ArrayRecord(make_model().state_dict())
    strategy.start(grid, arrays, rounds, evaluate_fn=lambda number, _: print(f"round {number}/{rounds}", flush=True))


@client.train()
def train(message, context):
    model, (features, labels) = make_model(), load_data(context.node_config["partition-id"])
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    optimiser = torch.optim.SGD(model.parameters(), lr=0.02, weight_decay=0.5)
    for _ in range(10):
        optimiser.zero_grad()
        torch.nn.functional.soft_margin_loss(model(features), labels).backward()
        optimiser.step()
    content = {"arrays": ArrayRecord(model.state_dict()), "metrics": MetricRecord({"num-examples": len(labels)})}
    return Message(RecordDict(content), reply_to=message)
