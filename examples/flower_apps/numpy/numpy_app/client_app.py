"""Trains with momentum, which stays in `context.state` between rounds."""

import numpy as np
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from numpy_app import task

app = ClientApp()


@app.train()
def train(msg: Message, context: Context) -> Message:
    config, model = context.run_config, msg.content["arrays"].to_numpy_ndarrays()
    (x, y), _ = task.load_data(context.node_config["partition-id"], context.node_config["num-partitions"])
    if "velocity" in context.state:
        velocity = context.state["velocity"].to_numpy_ndarrays()
    else:
        velocity = [np.zeros_like(array) for array in model]
    for _ in range(config["local-steps"]):
        velocity = [config["momentum"] * v + g for v, g in zip(velocity, task.gradient(model, x, y), strict=True)]
        model = [array - config["lr"] * v for array, v in zip(model, velocity, strict=True)]
    context.state["velocity"] = ArrayRecord(velocity)
    metrics = MetricRecord({"train_loss": task.test(model, x, y)[0], "num-examples": len(y)})
    return Message(RecordDict({"arrays": ArrayRecord(model), "metrics": metrics}), reply_to=msg)


@app.evaluate()
def evaluate(msg: Message, context: Context) -> Message:
    _, (x, y) = task.load_data(context.node_config["partition-id"], context.node_config["num-partitions"])
    loss, accuracy = task.test(msg.content["arrays"].to_numpy_ndarrays(), x, y)
    metrics = MetricRecord({"loss": loss, "accuracy": accuracy, "num-examples": len(y)})
    return Message(RecordDict({"metrics": metrics}), reply_to=msg)
