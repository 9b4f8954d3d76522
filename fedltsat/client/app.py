"""The ClientApp. A node carries one satellite or several, each with its own state and data.

Its `node_config` holds `partition-id` and `num-partitions`, and in a deployment `state` (a folder)
and `data` (its own copy of `task.data`).
"""

from collections.abc import Callable, MutableMapping
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from flwr.app import ConfigRecord, Context, Message
from flwr.clientapp import ClientApp

from fedltsat import node_config as keys
from fedltsat.client.disk import DiskShelf
from fedltsat.client.onboard import ClientRuntime, LocalRound, runtime_for
from fedltsat.link.satellite import answer
from fedltsat.link.snapshots import SnapshotStore

Equip = Callable[[str, str | None], ClientRuntime]


def make_client_app(equip: Equip = runtime_for, own_shelf: dict[str, Any] | None = None) -> ClientApp:
    """`own_shelf` keeps the satellites' state in place of Flower's context, for a node in the ground's process."""
    # Flower's simulation sends the app with every message. These travel by name, where closures would go whole.
    app = ClientApp()
    app.query()(_introduce)
    app.train()(partial(_train, equip, own_shelf))
    app.query("save")(_save)
    app.query("restore")(_restore)
    return app


def _introduce(message: Message, context: Context) -> Message:
    place = {key: int(context.node_config[key]) for key in (keys.PARTITION, keys.PARTITIONS)}
    return _reply(message, {**place, keys.DURABLE: "state" in context.node_config})


def _train(equip: Equip, own_shelf: dict[str, Any] | None, message: Message, context: Context) -> Message:
    order = keys.from_records(message.content)
    runtime = equip(order[keys.CONFIG], cast("str | None", context.node_config.get("data")))
    config, durable = runtime.config, "state" in context.node_config
    local_round = LocalRound(
        runtime,
        dict(zip(order[keys.SATELLITES], order[keys.SHARES], strict=True)),
        dict(zip(order[keys.SATELLITES], order[keys.ROUNDS], strict=True)),
        private=durable,
    )
    shelf = _shelf(context) if own_shelf is None else own_shelf
    if durable:
        shelf = DiskShelf(Path(str(context.node_config["state"]), config.mission_id))

    with np.errstate(all="ignore"):  # Divergence is reported in the reply.
        frames = answer(
            runtime.link,
            dict(zip(local_round.shares, order[keys.FRAMES], strict=True)),
            SnapshotStore(shelf),
            local_round,
        )
    content = {
        keys.SATELLITES: list(frames),
        keys.FRAMES: list(frames.values()),
        keys.SAMPLES: [runtime.learner.samples(local_round.shares[satellite]) for satellite in frames],
        keys.GRADIENTS: local_round.gradients_taken,
    }
    if config.measure:
        content[keys.MODELS] = [local_round.models[s].tobytes() if s in local_round.models else b"" for s in frames]
    return _reply(message, content)


# A simulated node has no disk, so the ground keeps its state in the checkpoint. A deployed node's stays on board.


def _save(message: Message, context: Context) -> Message:
    return _reply(message, {keys.SATELLITES: list(_shelf(context)), keys.STATES: list(_shelf(context).values())})


def _restore(message: Message, context: Context) -> Message:
    order = keys.from_records(message.content)
    _shelf(context).update(zip(order[keys.SATELLITES], order[keys.STATES], strict=True))
    return _reply(message, {})


def _shelf(context: Context) -> MutableMapping[str, Any]:
    if keys.RECORD not in context.state:
        context.state[keys.RECORD] = ConfigRecord()
    return cast("MutableMapping[str, Any]", context.state[keys.RECORD])


def _reply(message: Message, content: dict[str, Any]) -> Message:
    return Message(keys.to_records(content), reply_to=message)


app = make_client_app()
