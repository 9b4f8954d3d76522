"""The app's nodes, one on each satellite: its ClientApp, called as Flower's simulation calls it."""

import logging
import time
from copy import deepcopy
from typing import NamedTuple

from flwr.app import Context, Error, Message, Metadata, RecordDict
from flwr.app.message.message import make_message
from flwr.clientapp import ClientApp
from flwr.common.constant import NUM_PARTITIONS_KEY, PARTITION_ID_KEY, ErrorCode

from fedltsat.errors import log
from fedltsat.flown.sides import Side
from fedltsat.flown.wire import from_bytes, to_bytes
from fedltsat.orbital.mission import Mission
from fedltsat.rng import seed_generators
from fedltsat.strategies.grid import FIRST_NODE_ID

MOST_FAILURES_SHOWN = 5


class Answer(NamedTuple):
    """A reply's content, serialised, or its error."""

    data: bytes = b""
    error: Error | None = None
    wall_seconds: float = 0.0


class AppNodes:
    """A satellite's `partition-id` is its place among those listed, as its share of the data is in a run."""

    def __init__(self, side: Side, mission: Mission) -> None:
        self.side, self.partitions, self._listed = side, mission.shares, mission.listed
        with side.turn():
            self._app = side.load("clientapp", ClientApp)
        self.ids = [FIRST_NODE_ID + share for share in mission.shares]
        self._states = [RecordDict() for _ in self.ids]
        self.failures: list[str] = []  # The first few that differ.

    def call(self, satellite: int, metadata: Metadata, data: bytes, seed: int) -> Answer:
        """In the side's turn. A call that raises leaves `context.state` as it was."""
        node_config = {PARTITION_ID_KEY: self.partitions[satellite], NUM_PARTITIONS_KEY: self._listed}
        state, run_config = deepcopy(self._states[satellite]), dict(self.side.project.run_config)
        context = Context(metadata.run_id, self.ids[satellite], dict(node_config), state, run_config)
        seed_generators(seed)
        began = time.monotonic()
        try:
            reply = self._app(make_message(deepcopy(metadata), from_bytes(data)), context)
            if not isinstance(reply, Message):
                raise TypeError(f"it returned {type(reply).__name__}, and not a Message")
            answer = Answer(error=reply.error) if reply.has_error() else Answer(to_bytes(reply.content))
            self._states[satellite] = context.state
        except (Exception, SystemExit) as error:
            self._report(f"The ClientApp failed on a {metadata.message_type} message: {self.side.describe(error)}.")
            answer = Answer(error=Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, f"{type(error).__name__}: {error}"))
        return answer._replace(wall_seconds=time.monotonic() - began)

    def _report(self, failure: str) -> None:
        if failure not in self.failures and len(self.failures) < MOST_FAILURES_SHOWN:
            if not self.failures:
                logging.getLogger("flwr").exception("The ClientApp raised an exception.")
            self.failures.append(failure)
            log.warning(failure)
