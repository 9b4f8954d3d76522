"""Runs FedAvg from a node's first model, and saves each round's in the working folder."""

import numpy as np
from flwr.common import Context
from flwr.server import ServerApp, ServerAppComponents, ServerConfig
from flwr.server.strategy import FedAvg


def weighted_average(metrics):
    total = sum(count for count, _ in metrics)
    return {name: sum(count * values[name] for count, values in metrics) / total for name in metrics[0][1]}


def save_model(server_round, parameters, config):
    np.savez("final_model.npz", *parameters)


def server_fn(context: Context):
    strategy = FedAvg(
        on_fit_config_fn=lambda server_round: {"lr": context.run_config["lr"]},
        fit_metrics_aggregation_fn=weighted_average,
        evaluate_metrics_aggregation_fn=weighted_average,
        evaluate_fn=save_model,
    )
    return ServerAppComponents(strategy=strategy, config=ServerConfig(context.run_config["num-server-rounds"]))


app = ServerApp(server_fn=server_fn)
