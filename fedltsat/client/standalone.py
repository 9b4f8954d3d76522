"""An algorithm's satellite half, for the ClientApp of an ordinary Flower app."""

import numpy as np
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict

from fedltsat.client.solvers import LocalTraining
from fedltsat.errors import InputError
from fedltsat.settings import Value, validate
from fedltsat.strategies.algorithm import Algorithm, State
from fedltsat.strategies.arrays import shaped_like, to_vector
from fedltsat.tasks.learner import Learner
from fedltsat.tasks.task import Task

_RECORD = "fedltsat.state"


def train_reply(
    algorithm: Algorithm, task: Task, message: Message, context: Context, *, step_size: float, **solver: Value
) -> Message:
    """Train on this node's share of the task, and answer the algorithm's training message.

    The arrays are the model's trainable parameters. The keywords are `solver.*` settings, as in `steps=5`.
    Every node must build the same first model as the server, so seed it.
    """
    settings = validate({f"solver.{key.replace('_', '-')}": value for key, value in solver.items()}).solver
    learner = Learner(task, settings)
    arrays, config = message.content.array_records["arrays"], message.content.config_records["config"]
    y = to_vector(arrays)[None]
    if y.size != learner.layout.first_weights.size:
        raise InputError("The arrays must be the model's trainable parameters alone, with no buffers or frozen ones.")
    algorithm.satellites = int(str(config["satellites"]))
    state = algorithm.initial_state(learner.layout.first_weights[None])
    if _RECORD in context.state:
        x, z, *extra = context.state.array_records[_RECORD].to_numpy_ndarrays()
        state = State(x, z, tuple(extra))

    share, round_number = int(context.node_config["partition-id"]), int(str(config["server-round"]))
    gradient = learner.gradient(
        [share], lambda _: int(np.random.SeedSequence([round_number, share]).generate_state(1)[0])
    )
    state = algorithm.satellite_step(state, y, LocalTraining(settings, step_size, 1.0, gradient, learner.device))
    context.state[_RECORD] = ArrayRecord([state.x, state.z, *state.extra])
    metrics = MetricRecord({"num-examples": learner.samples(share)})
    return Message(RecordDict({"arrays": shaped_like(arrays, state.z[0]), "metrics": metrics}), reply_to=message)
