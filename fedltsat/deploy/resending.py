"""A grid that sends again what was lost, so that a restart or a short outage costs a round nothing."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from flwr.app import Message, RecordDict
from flwr.common.constant import ErrorCode
from flwr.serverapp import Grid
from flwr.supercore.run import Run

from fedltsat.errors import RunError

PING_SECONDS = 5.0
# A node that starts without its id, as after an upgrade, is let in only once its last life has been given up.
RETURN_SECONDS = 10.0


@dataclass
class _Outstanding:
    message: Message
    latest_id: str
    sent_at: float = field(default_factory=time.monotonic)
    pings: list[str] = field(default_factory=list)
    unavailable: Message | None = None  # The SuperLink's word that the node has gone.
    give_up_at: float = 0.0


class ResendingGrid(Grid):
    """The SuperLink delivers a message once, even to a node that dies with it, or over a connection that breaks.

    A node answers in order. So when a reply is late this pings the node, and if the ping is answered first, the
    message or its reply is lost and is sent again. A node that is merely slow is never asked twice.
    """

    def __init__(self, grid: Grid, ping_seconds: float = PING_SECONDS) -> None:
        self.grid, self.ping_seconds = grid, ping_seconds
        self._outstanding: dict[str, _Outstanding] = {}  # By the id that the caller knows.
        self._usual_seconds = 0.0
        self._failing: set[int] = set()

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        now, batch = time.monotonic(), list(messages)
        self._outstanding = {key: o for key, o in self._outstanding.items() if now < o.sent_at + o.message.metadata.ttl}
        ids = self._push(batch)
        self._outstanding |= {key: _Outstanding(message, key) for key, message in zip(ids, batch, strict=True)}
        return ids

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        asked = {key: self._outstanding[key] for key in message_ids if key in self._outstanding}
        ids = [key for each in asked.values() for key in (each.latest_id, *each.pings)]
        arrived = {reply.metadata.reply_to_message_id: reply for reply in self.grid.pull_messages(ids)}
        replies = []
        for key, each in asked.items():
            reply, waited = arrived.get(each.latest_id), time.monotonic() - each.sent_at
            if reply is not None and _code(reply) == ErrorCode.NODE_UNAVAILABLE and each.unavailable is None:
                each.unavailable, each.give_up_at = reply, time.monotonic() + RETURN_SECONDS
            if each.unavailable is not None:
                if each.message.metadata.dst_node_id in self.grid.get_node_ids():
                    self._send_again(key)
                    continue
                if time.monotonic() < each.give_up_at:
                    continue
                reply = each.unavailable
            if reply is not None and _code(reply) != ErrorCode.MESSAGE_UNAVAILABLE:
                del self._outstanding[key]
                # An outage must not pass for the usual, so this at most doubles.
                self._usual_seconds = min(waited, self._patience_seconds)
                self._check_apps(each.message.metadata.dst_node_id, reply)
                reply.metadata.__dict__["_reply_to_message_id"] = key  # There is no setter.
                replies.append(reply)
            elif reply is not None or any(ping in arrived and arrived[ping].has_content() for ping in each.pings):
                self._send_again(key)
            elif waited > self._patience_seconds * (len(each.pings) + 1):
                each.pings.append(self._send_after(each.message, "query", RecordDict()))
        return replies

    @property
    def _patience_seconds(self) -> float:
        return max(self.ping_seconds, 2 * self._usual_seconds)

    def _push(self, messages: list[Message]) -> list[str]:
        """A push that Flower had to repeat returns no id, but the messages have theirs."""
        self.grid.push_messages(messages)
        return [message.metadata.message_id for message in messages]

    def _send_again(self, key: str) -> None:
        message = self._outstanding[key].message
        again = self._send_after(message, message.metadata.message_type, message.content)
        self._outstanding[key] = _Outstanding(message, again)

    def _send_after(self, earlier: Message, kind: str, content: RecordDict) -> str:
        return self._push([Message(content, earlier.metadata.dst_node_id, kind, ttl=earlier.metadata.ttl)])[0]

    def _check_apps(self, node: int, reply: Message) -> None:
        """One node's failing app only takes its satellites down. When every node's fails, the run cannot go on."""
        if _code(reply) != ErrorCode.CLIENT_APP_RAISED_EXCEPTION:
            self._failing.discard(node)
            return
        self._failing.add(node)
        if self._failing >= set(self.grid.get_node_ids()):
            raise RunError(f"The ClientApp fails on every node: {reply.error.reason}")

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> Iterable[Message]:
        return self.grid.send_and_receive(messages, timeout=timeout)

    def create_message(self, *arguments: Any, **options: Any) -> Message:
        return self.grid.create_message(*arguments, **options)

    def get_node_ids(self) -> Iterable[int]:
        return self.grid.get_node_ids()

    def get_nodes(self) -> Any:
        return self.grid.get_nodes()

    def set_run(self, run: Run) -> None:
        self.grid.set_run(run)

    @property
    def run(self) -> Run:
        return self.grid.run


def _code(reply: Message) -> int | None:
    return reply.error.code if reply.has_error() else None
