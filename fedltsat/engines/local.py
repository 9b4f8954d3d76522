"""The in-process engine: the same ClientApp, on one node that carries every satellite."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp

from fedltsat.client.app import make_client_app
from fedltsat.client.onboard import ClientRuntime
from fedltsat.client.side_by_side import SideBySide
from fedltsat.node_config import PARTITION, PARTITIONS
from fedltsat.records.folder import locked
from fedltsat.server.preflight import Prepared
from fedltsat.server.session import Options, Session
from fedltsat.strategies.grid import FIRST_NODE_ID, PlainGrid


class LocalGrid(PlainGrid):
    """Calls a ClientApp directly, so an exception in it keeps its traceback."""

    def __init__(self, app: ClientApp, nodes: int = 1, shelf: dict[str, Any] | None = None) -> None:
        super().__init__()
        self.app, self.shelf = app, shelf
        self.contexts = {
            FIRST_NODE_ID + at: Context(
                self.run.run_id, FIRST_NODE_ID + at, {PARTITION: at, PARTITIONS: nodes}, RecordDict(), {}
            )
            for at in range(nodes)
        }

    def get_node_ids(self) -> Iterable[int]:
        return list(self.contexts)

    def deliver(self, message: Message) -> Message:
        return self.app(message, self.contexts[message.metadata.dst_node_id])


def run_locally(prepared: Prepared, folder: Path, options: Options) -> None:
    with locked(folder):
        session = Session(prepared, folder, options)
        # The data is loaded once, for both ends.
        runtime = ClientRuntime(session.server.config, prepared.learner, SideBySide)
        shelf: dict[str, Any] = {}
        with closing(runtime.trainer):
            session.fly(LocalGrid(make_client_app(lambda *_: runtime, shelf), shelf=shelf))
