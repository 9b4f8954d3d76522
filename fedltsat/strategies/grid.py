"""A Flower grid that lives in this process."""

from abc import abstractmethod
from collections.abc import Iterable
from itertools import count

from flwr.app import Message, Metadata, RecordDict
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.serverapp import Grid
from flwr.supercore.run import Run
from flwr.supercore.task_identity import TaskIdentity

FIRST_NODE_ID = SUPERLINK_NODE_ID + 1


def set_message_id(metadata: Metadata, message_id: str) -> None:
    """As Flower's own grids do it, since there is no setter."""
    metadata.__dict__["_message_id"] = message_id


class InProcessGrid(Grid):
    """Stands in for the run that Flower's own runtimes would have set up."""

    def __init__(self) -> None:
        try:
            _ = TaskIdentity.run_id
        except RuntimeError:
            # `Message(content, node, type)` reads this identity, which only Flower's own runtimes set.
            TaskIdentity.task_id, TaskIdentity.run_id, TaskIdentity.node_id = 1, 1, SUPERLINK_NODE_ID
        self._run = Run.create_empty(run_id=TaskIdentity.run_id)

    @property
    def run(self) -> Run:
        return self._run

    def set_run(self, run: Run) -> None:
        self._run = run

    def create_message(
        self, content: RecordDict, message_type: str, dst_node_id: int, group_id: str, ttl: float | None = None
    ) -> Message:
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)


class PlainGrid(InProcessGrid):
    """Answers each message as it is pushed. A subclass says who the nodes are and how they answer."""

    def __init__(self) -> None:
        super().__init__()
        self._replies: dict[str, Message] = {}
        self._numbers = count()

    @abstractmethod
    def deliver(self, message: Message) -> Message:
        """The reply of the message's node."""

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]:
        ids = []
        for message in messages:
            ids.append(str(next(self._numbers)))
            set_message_id(message.metadata, ids[-1])
            self._replies[ids[-1]] = self.deliver(message)
        return ids

    def pull_messages(self, message_ids: Iterable[str]) -> Iterable[Message]:
        return [self._replies.pop(message_id) for message_id in message_ids if message_id in self._replies]

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> Iterable[Message]:
        return self.pull_messages(self.push_messages(messages))
