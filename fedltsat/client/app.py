"""The ClientApp. A node carries one satellite or several, each with its own state and data.

Its `node_config` holds `partition-id` and `num-partitions`, and in a deployment `state` (a folder)
and `data` (its own copy of `task.data`).
"""

import secrets
from collections.abc import Callable, MutableMapping
from pathlib import Path
from typing import Any, cast

import numpy as np
from flwr.app import ConfigRecord, Context, Message, RecordDict
from flwr.clientapp import ClientApp

from fedltsat import briefing as keys
from fedltsat.client.disk import DiskShelf
from fedltsat.client.onboard import Equipment, Shift, equipment_for
from fedltsat.link.satellite import answer
from fedltsat.link.snapshots import SnapshotStore


def make_client_app(equip: Callable[[str, str | None], Equipment] = equipment_for) -> ClientApp:
    app = ClientApp()

    @app.query()
    def introduce(message: Message, context: Context) -> Message:
        place = {key: int(context.node_config[key]) for key in (keys.PARTITION, keys.PARTITIONS)}
        return _reply(message, {**place, keys.DURABLE: "state" in context.node_config})

    @app.train()
    def train(message: Message, context: Context) -> Message:
        order = _order(message)
        equipment = equip(order[keys.BRIEFING], cast("str | None", context.node_config.get("data")))
        briefing, durable = equipment.briefing, "state" in context.node_config
        private = durable and briefing.settings.solver.name == "noisy-gd"
        shift = Shift(
            equipment,
            dict(zip(order[keys.SATELLITES], order[keys.SHARES], strict=True)),
            secrets.randbits(63) if private else 0,
        )
        shelf = DiskShelf(Path(str(context.node_config["state"]), briefing.mission_id)) if durable else _shelf(context)

        with np.errstate(all="ignore"):  # Divergence is reported in the reply.
            frames = answer(
                equipment.link, dict(zip(shift.shares, order[keys.FRAMES], strict=True)), SnapshotStore(shelf), shift
            )
        content = {
            keys.SATELLITES: list(frames),
            keys.FRAMES: list(frames.values()),
            keys.SAMPLES: [equipment.learner.samples(shift.shares[satellite]) for satellite in frames],
            keys.GRADIENTS: shift.gradients_taken,
        }
        if briefing.measure:
            content[keys.MODELS] = [shift.models[s].tobytes() if s in shift.models else b"" for s in frames]
        return _reply(message, content)

    # A simulated node has no disk, so the ground keeps its state in the checkpoint. A deployed node's stays on board.

    @app.query("save")
    def save(message: Message, context: Context) -> Message:
        return _reply(message, dict(_shelf(context)))

    @app.query("restore")
    def restore(message: Message, context: Context) -> Message:
        _shelf(context).update(_order(message))
        return _reply(message, {})

    return app


def _order(message: Message) -> MutableMapping[str, Any]:
    return cast("MutableMapping[str, Any]", message.content[keys.RECORD])


def _shelf(context: Context) -> MutableMapping[str, Any]:
    if keys.RECORD not in context.state:
        context.state[keys.RECORD] = ConfigRecord()
    return cast("MutableMapping[str, Any]", context.state[keys.RECORD])


def _reply(message: Message, content: dict[str, Any]) -> Message:
    return Message(RecordDict({keys.RECORD: ConfigRecord(content)}), reply_to=message)


app = make_client_app()
