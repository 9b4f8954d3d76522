"""The Flower nodes that carry the satellites: finding them, and one message to each in a round."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flwr.app import Message
from flwr.common.constant import ErrorCode
from flwr.serverapp import Grid

from fedltsat import node_config as keys
from fedltsat.errors import RunError, log
from fedltsat.link.frames import number_of
from fedltsat.link.snapshots import SnapshotStore, as_bytes
from fedltsat.node_config import from_records, partition_of, to_records

_ERRORS_IN_THE_APP = (ErrorCode.CLIENT_APP_RAISED_EXCEPTION, ErrorCode.LOAD_CLIENT_APP_EXCEPTION)


class Reply(NamedTuple):
    frame: bytes
    samples: int
    model: bytes  # A measurement, and empty when that is off.


def pack_replies(replies: Mapping[int, Reply]) -> dict[str, Any]:
    """Replies that are in flight, as a few arrays and bytes for a checkpoint."""
    pieces = [piece for reply in replies.values() for piece in (reply.frame, reply.model)]
    return {
        "satellites": np.array(list(replies), np.int64),
        "samples": np.array([reply.samples for reply in replies.values()], np.int64),
        "data": b"".join(pieces),
        "ends": np.cumsum([0, *map(len, pieces)]),
    }


def unpack_replies(packed: Mapping[str, Any]) -> dict[int, Reply]:
    pieces = [packed["data"][start:end] for start, end in pairwise(packed["ends"].tolist())]
    replies = map(Reply, pieces[::2], packed["samples"].tolist(), pieces[1::2])
    return dict(zip(packed["satellites"].tolist(), replies, strict=True))


@dataclass
class Answers:
    replies: dict[int, Reply] = field(default_factory=dict)
    silent_partitions: set[int] = field(default_factory=set)
    gradients: int = 0


class Nodes:
    """`roster` gives the public key of each partition in a deployment. Without one, nodes say who they are."""

    def __init__(self, grid: Grid, shares: Sequence[int], timeout_seconds: float, roster: Sequence[bytes] = ()) -> None:
        self.grid, self.shares, self.timeout_seconds, self.roster = grid, shares, timeout_seconds, list(roster)
        self.partitions = len(roster)
        self.durable = bool(roster)
        self.ids: dict[int, int] = {}  # The node of each partition that is online.
        self._strangers: set[int] = set()
        # A grid in this process may share its satellites' state, which then need not be copied.
        self._shelf: dict[str, Any] | None = getattr(grid, "shelf", None)

    def gather(self, everyone: bool) -> None:
        """Wait for every node, or at least for one. After the timeout any will do."""
        give_up = time.monotonic() + self.timeout_seconds
        while True:
            self._refresh()
            late = time.monotonic() > give_up
            if self.ids and (len(self.ids) == self.partitions or late or not everyone):
                return
            if late:
                raise RunError(f"No Flower node answered within faults.timeout-seconds ({self.timeout_seconds:g}).")
            time.sleep(0.2)

    def satellites_of(self, partitions: set[int]) -> set[int]:
        if not partitions:
            return set()
        return {at for at, share in enumerate(self.shares) if partition_of(share, self.partitions) in partitions}

    def offline(self) -> set[int]:
        return self.satellites_of(set(range(self.partitions)) - self.ids.keys())

    def exchange(self, config: str, frames: Mapping[int, bytes], rounds: Mapping[int, int] | None = None) -> Answers:
        """Hand over frames of any dispatches. `rounds` has the mission's round for each, if not the frame's number."""
        rounds = rounds or {satellite: number_of(frame) for satellite, frame in frames.items()}
        groups = self._by_partition(list(frames))
        orders = {
            partition: {
                keys.CONFIG: config,
                keys.SATELLITES: satellites,
                keys.SHARES: [self.shares[satellite] for satellite in satellites],
                keys.FRAMES: [frames[satellite] for satellite in satellites],
                keys.ROUNDS: [int(rounds[satellite]) for satellite in satellites],
            }
            for partition, satellites in groups.items()
        }
        contents = self._ask_partitions("train", orders)
        answers = Answers()
        for partition, satellites in groups.items():
            try:
                replies = _replies(contents[partition])
                answers.gradients = max(answers.gradients, int(contents[partition][keys.GRADIENTS]))
            except (KeyError, TypeError, ValueError):
                answers.silent_partitions.add(partition)
                continue
            # A node speaks only for the satellites that it was asked about.
            answers.replies |= {satellite: replies[satellite] for satellite in satellites if satellite in replies}
            if replies.keys() - satellites:
                log.warning(f"Node {partition} answered for a satellite that is not its own. That answer was ignored.")
        return answers

    def acknowledge(self, satellites: Sequence[int]) -> None:
        """The ground has accepted these satellites' replies, so in this process they need not be able to undo them."""
        if self._shelf is not None:
            SnapshotStore(self._shelf).acknowledge(satellites)

    def collect_states(self) -> dict[str, Any]:
        """The state of simulated satellites, which have no disk of their own."""
        if self._shelf is not None:
            return dict(self._shelf)
        contents = self._ask_partitions("query.save", {} if self.durable else {partition: {} for partition in self.ids})
        return {
            key: state
            for _, content in sorted(contents.items())
            for key, state in zip(content[keys.SATELLITES], content[keys.STATES], strict=True)
        }

    def restore_states(self, states: Mapping[str, Any]) -> None:
        if self._shelf is not None:
            self._shelf.update(states)
            return
        groups = {} if self.durable else self._by_partition([int(key) for key in states])
        orders = {
            partition: {keys.SATELLITES: list(map(str, group)), keys.STATES: [as_bytes(states[str(s)]) for s in group]}
            for partition, group in groups.items()
        }
        self._ask_partitions("query.restore", orders)

    def _by_partition(self, satellites: list[int]) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for satellite in satellites:
            groups.setdefault(partition_of(self.shares[satellite], self.partitions), []).append(satellite)
        return groups

    def _refresh(self) -> None:
        if self.roster:
            online = {node.public_key.strip(): node.node_id for node in self.grid.get_nodes()}
            self.ids = {partition: online[key] for partition, key in enumerate(self.roster) if key in online}
            return
        present = set(self.grid.get_node_ids())
        self.ids = {partition: node for partition, node in self.ids.items() if node in present}
        if self.ids and len(self.ids) == self.partitions:
            return
        for node, content in self._ask(
            "query", {node: {} for node in present - set(self.ids.values()) - self._strangers}
        ).items():
            partition, partitions = content[keys.PARTITION], content[keys.PARTITIONS]
            self.partitions = self.partitions or partitions
            if partitions != self.partitions or partition in self.ids or not 0 <= partition < partitions:
                log.warning(
                    f"A node claims to be {partition} of {partitions}, which does not fit the others. It is ignored."
                )
                self._strangers.add(node)
            else:
                self.ids[partition] = node
                self.durable |= content[keys.DURABLE]

    def _ask_partitions(self, kind: str, orders: Mapping[int, Mapping[str, Any]]) -> dict[int, Mapping[str, Any]]:
        contents = self._ask(kind, {self.ids[p]: order for p, order in orders.items() if p in self.ids})
        return {partition: contents[self.ids[partition]] for partition in orders if self.ids.get(partition) in contents}

    def _ask(self, kind: str, orders: Mapping[int, Mapping[str, Any]]) -> dict[int, Mapping[str, Any]]:
        """Each node's answer, if it comes in time. Flower's own wait sleeps for up to 3 s between looks."""
        if not orders:
            return {}
        messages = [Message(to_records(order), node, kind, ttl=self.timeout_seconds) for node, order in orders.items()]
        pending = set(self.grid.push_messages(messages))
        contents: dict[int, Mapping[str, Any]] = {}
        began = time.monotonic()
        while True:
            for reply in self.grid.pull_messages(list(pending)):
                pending.discard(reply.metadata.reply_to_message_id)
                if reply.has_error():
                    self._report(reply)
                else:
                    with suppress(KeyError, TypeError, ValueError):  # Such a node counts as silent.
                        contents[reply.metadata.src_node_id] = from_records(reply.content)
            waited = time.monotonic() - began
            if not pending or waited > self.timeout_seconds:
                return contents
            time.sleep(min(0.004 + waited / 20, 0.5))

    def _report(self, reply: Message) -> None:
        """An exception in a simulated node is a bug, and will come again. A deployed node may recover."""
        if reply.error.code in _ERRORS_IN_THE_APP and not self.durable:
            raise RunError(f"A satellite's ClientApp failed:\n{reply.error.reason}")
        log.warning(f"A node did not answer: {reply.error.reason}")


def _replies(content: Mapping[str, Any]) -> dict[int, Reply]:
    satellites = content[keys.SATELLITES]
    columns = content[keys.FRAMES], content[keys.SAMPLES], content.get(keys.MODELS, [b""] * len(satellites))
    replies = dict(zip(satellites, map(Reply._make, zip(*columns, strict=True)), strict=True))
    if not all(
        type(r.frame) is type(r.model) is bytes and type(r.samples) is int and r.samples >= 0 for r in replies.values()
    ):
        raise TypeError
    return replies
