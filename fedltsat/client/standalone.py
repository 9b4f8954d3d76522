"""An algorithm's satellite half, for the ClientApp of an ordinary Flower app."""

import numpy as np
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict

from fedltsat.client.training import Job, Trainer
from fedltsat.errors import InputError
from fedltsat.settings import Value, validate
from fedltsat.strategies.algorithm import Algorithm
from fedltsat.strategies.arrays import to_vector, vector_records, vectors_in
from fedltsat.tasks.learner import Learner
from fedltsat.tasks.task import Task

_RECORD = "fedltsat.state"


def train_reply(
    algorithm: Algorithm, task: Task, message: Message, context: Context, *, step_size: float, **solver: Value
) -> Message:
    """Train on this node's share of the task, and answer the algorithm's training message.

    The arrays are the model's trainable parameters. Every node must build the same first model as the server, so
    seed it.

    Args:
        algorithm: The same algorithm, with the same hyperparameters, as the ServerApp runs.
        task: The model and the data. This node trains on the share that its `partition-id` names.
        message: What the ClientApp's `train` function was given.
        context: Likewise. The algorithm's state is kept in it.
        step_size: γ.
        **solver: Any `solver.*` setting, as in `steps=5` or `name="sgd"`. Each has that setting's default.

    Returns:
        The reply, with the node's update and its `num-examples`.

    Example:
        >>> from flwr.clientapp import ClientApp
        >>> app = ClientApp()
        >>> @app.train()
        ... def train(message, context):
        ...     return fedltsat.train_reply(fedltsat.FedLT(), make_task(), message, context, step_size=0.2)
    """
    given = solver | {"step_size": step_size}
    settings = validate({f"solver.{key.replace('_', '-')}": value for key, value in given.items()}).solver
    arrays, config = message.content.array_records["arrays"], message.content.config_records["config"]
    algorithm.satellites = int(str(config["satellites"]))
    learner = Learner(task, settings)
    trainer = Trainer(algorithm, learner, settings)
    wiring = trainer.wiring
    if to_vector(arrays).size != wiring.length:
        raise InputError("The arrays must be the model's trainable parameters alone, with no buffers or frozen ones.")
    rows = wiring.start(wiring.first_down, wiring.first_up)
    if _RECORD in context.state:
        rows = np.vstack(context.state.array_records[_RECORD].to_numpy_ndarrays())

    share, round_number = int(context.node_config["partition-id"]), int(str(config["server-round"]))
    seed = int(np.random.SeedSequence([round_number, share]).generate_state(1)[0])
    job = Job(share, seed, config=dict(config), private=True)
    y = vectors_in(message.content, wiring.down_names).astype(wiring.dtype)
    trained = trainer.train([job], rows[None], y[None], learner.layout.first_statistics[None])
    context.state[_RECORD] = ArrayRecord(list(trained.states[0]))
    metrics = MetricRecord({"num-examples": learner.samples(share), **trained.metrics[0]})
    records = vector_records(arrays, wiring.update_of(trained.states)[0], wiring.up_names)
    return Message(RecordDict({**records, "metrics": metrics}), reply_to=message)
