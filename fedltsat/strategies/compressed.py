"""The compressed link for an ordinary Flower app: a wrapper for its strategy, and a mod for its ClientApp."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from logging import INFO

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Error, Message, MetricRecord, RecordDict
from flwr.clientapp.typing import ClientAppCallable
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy
from flwr.supercore import log

from fedltsat.errors import InputError
from fedltsat.link.compressors import Vector, make_codec
from fedltsat.link.feedback import MODES, Channel
from fedltsat.link.frames import Kind
from fedltsat.link.ground import GroundEnd, OutgoingBatch
from fedltsat.link.protocol import Link
from fedltsat.link.satellite import Work, answer
from fedltsat.link.snapshots import SnapshotStore
from fedltsat.strategies.arrays import shaped_like, to_vector

_RECORD = "fedltsat.link"


@dataclass(frozen=True)
class _Terms:
    """What a node needs in order to build the same link as the server."""

    compressor: str
    feedback: str
    key: str
    arrays: list[tuple[str, str, list[int]]]  # The name, type and shape of each.

    def template(self) -> ArrayRecord:
        return ArrayRecord({name: Array(np.zeros(shape, dtype)) for name, dtype, shape in self.arrays})

    def link(self) -> Link:
        zeros = to_vector(self.template())
        channel = Channel(make_codec(self.compressor, len(zeros), zeros.dtype), self.feedback)
        return Link(channel, channel, zeros, zeros, update_near_model=True)


@dataclass
class Compressed(Strategy):
    """Compresses the arrays of `strategy`'s training messages both ways. The ClientApp needs `compression_mod`.

    A node's first message is exact, as is the one after it has lost its state.
    """

    strategy: Strategy
    compressor: str = "adaptive:bits=4"
    feedback: str = "delta"
    bytes_up: int = field(default=0, init=False)
    bytes_down: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        make_codec(self.compressor, 1, np.dtype(np.float32))
        if self.feedback not in MODES:
            raise InputError(f"feedback is {self.feedback!r}, but must be one of {', '.join(MODES)}.")
        self._ends: dict[int, GroundEnd] = {}
        self._offers: dict[int, OutgoingBatch] = {}

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
        self._offers = {}
        for message in messages:
            node = message.metadata.dst_node_id
            key, self._template = _only_arrays(message)
            terms = _Terms(
                self.compressor, self.feedback, key, [(n, a.dtype, list(a.shape)) for n, a in self._template.items()]
            )
            if node not in self._ends:
                self._ends[node] = GroundEnd(terms.link(), 1)
                self._ends[node].next_kinds[:] = Kind.REJOIN
            model = to_vector(self._template)
            self._offers[node] = self._ends[node].send(server_round, [0], model, model[:0])
            frame = self._offers[node].frames[0]
            self.bytes_down += len(frame)
            message.content = _swapped(
                message, key, _RECORD, ConfigRecord({"frame": frame, "terms": json.dumps(vars(terms))})
            )
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        decoded = []
        for reply in sorted(replies, key=lambda reply: reply.metadata.src_node_id):
            if reply.has_content():
                node, record = reply.metadata.src_node_id, reply.content.config_records[_RECORD]
                assert isinstance(record["frame"], bytes)
                self.bytes_up += len(record["frame"])
                receipt = self._ends[node].receive(self._offers[node], {0: record["frame"]})
                if receipt.refused:
                    decoded.append(Message(Error(0, f"Update refused: {receipt.refused[0]}"), reply_to=reply))
                    continue
                reply.content = _swapped(
                    reply, _RECORD, str(record["key"]), shaped_like(self._template, receipt.updates[0])
                )
            decoded.append(reply)
        return self.strategy.aggregate_train(server_round, decoded)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord | None:
        return self.strategy.aggregate_evaluate(server_round, replies)

    def summary(self) -> None:
        log(INFO, "\t├──> Compressed both ways: %s, with %s feedback", self.compressor, self.feedback)
        self.strategy.summary()


def compression_mod(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
    """Decodes what `Compressed` sent, and encodes the reply."""
    if _RECORD not in message.content:
        return call_next(message, context)
    record = message.content.config_records[_RECORD]
    assert isinstance(record["frame"], bytes)
    terms = _Terms(**json.loads(str(record["terms"])))
    app = _AppWorker(message, context, call_next, terms)
    shelf = context.state.config_records.setdefault(_RECORD, ConfigRecord())
    frame = answer(terms.link(), {0: record["frame"]}, SnapshotStore(shelf), app).get(0, b"")
    if app.reply.has_content():
        app.reply.content = _swapped(app.reply, app.key, _RECORD, ConfigRecord({"frame": frame, "key": app.key}))
    return app.reply


class _AppWorker:
    """Lets the rest of the ClientApp do the work between receiving and sending."""

    def __init__(self, message: Message, context: Context, call_next: ClientAppCallable, terms: _Terms) -> None:
        self.message, self.context, self.call_next, self.terms = message, context, call_next, terms
        self.reply, self.key = Message(RecordDict(), reply_to=message), ""

    def start(self, model: Vector, update: Vector) -> Vector:
        return model[None][:0]

    def work(
        self, round_number: int, satellites: list[int], states: Vector, models: Vector, statistics: Vector
    ) -> Work:
        self.message.content = _swapped(
            self.message, _RECORD, self.terms.key, shaped_like(self.terms.template(), models[0])
        )
        self.reply = self.call_next(self.message, self.context)
        if self.reply.has_error():
            return Work(states, models * np.nan, statistics)
        self.key, arrays = _only_arrays(self.reply)
        return Work(states, to_vector(arrays).astype(models.dtype)[None], statistics)


def _only_arrays(message: Message) -> tuple[str, ArrayRecord]:
    if len(message.content.array_records) != 1:
        raise InputError("A compressed training message, and its reply, must hold exactly one ArrayRecord.")
    return next(iter(message.content.array_records.items()))


def _swapped(message: Message, old: str, new: str, record: ArrayRecord | ConfigRecord) -> RecordDict:
    """A copy of the content, which other messages may share, with one record replaced."""
    return RecordDict({key: value for key, value in message.content.items() if key != old} | {new: record})
