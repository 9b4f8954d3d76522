"""A `NumPyClient`, made anew for each message."""

from flwr.client import ClientApp, NumPyClient
from flwr.common import Context

from older_app import task


class FlowerClient(NumPyClient):
    def __init__(self, training, testing, steps):
        self.training, self.testing, self.steps = training, testing, steps

    def get_parameters(self, config):
        return task.initial_model()

    def fit(self, parameters, config):
        for _ in range(self.steps):
            gradient = task.gradient(parameters, *self.training)
            parameters = [array - config["lr"] * g for array, g in zip(parameters, gradient, strict=True)]
        return parameters, len(self.training[1]), {"train_loss": task.test(parameters, *self.training)[0]}

    def evaluate(self, parameters, config):
        loss, accuracy = task.test(parameters, *self.testing)
        return loss, len(self.testing[1]), {"accuracy": accuracy}


def client_fn(context: Context):
    training, testing = task.load_data(context.node_config["partition-id"], context.node_config["num-partitions"])
    return FlowerClient(training, testing, context.run_config["local-steps"]).to_client()


app = ClientApp(client_fn)
