"""Pieces of apps, for the `probe` fixture."""

ECHO = """
@client.query()
@client.train()
@client.evaluate()
def echo(message, context):
    return Message(message.content, reply_to=message)
"""

# Node p moves the model halfway to its own optimum, (p + 1)·TARGET. With six nodes FedAvg tends to 3.5·TARGET.
HALFWAY = """
TARGET = np.sin(np.arange(2000.0))

@client.train()
def train(message, context):
    (w,), p = message.content["arrays"].to_numpy_ndarrays(), context.node_config["partition-id"]
    return answer(message, [(w + (p + 1) * TARGET) / 2], **{"num-examples": 1, "partition": p})

@client.evaluate()
def evaluate(message, context):
    (w,) = message.content["arrays"].to_numpy_ndarrays()
    return answer(message, **{"num-examples": 1, "val_acc": float(np.clip(w[1] / TARGET[1] / 3.5, 0, 1))})
"""

FEDAVG = """
@server.main()
def main(grid, context):
    result = FedAvg().start(grid, ArrayRecord([np.zeros(2000)]), context.run_config["rounds"])
    tell("finished")
"""

OLDER = """
from flwr.client import NumPyClient
from flwr.common import ndarrays_to_parameters
from flwr.server import ServerAppComponents, ServerConfig, strategy

class Client(NumPyClient):
    def __init__(self, p):
        self.p = p

    def fit(self, parameters, config):
        return [(parameters[0] + (self.p + 1) * np.sin(np.arange(2000.0))) / 2], 1, {"partition": self.p, "note": "x"}

    def evaluate(self, parameters, config):
        return float(self.p), self.p + 1, {}

def older(**options):
    def server_fn(context):
        fedavg = strategy.FedAvg(initial_parameters=ndarrays_to_parameters([np.zeros(2000)]), **options)
        return ServerAppComponents(strategy=fedavg, config=ServerConfig(context.run_config["rounds"]))

    return ServerApp(server_fn=server_fn)

client = ClientApp(lambda context: Client(context.node_config["partition-id"]).to_client())
server = older()
"""
