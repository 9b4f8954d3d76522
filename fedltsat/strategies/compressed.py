"""The compressed link for an ordinary Flower app: a wrapper for its strategy, and a mod for its ClientApp."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from logging import INFO

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Error, Message, MetricRecord, RecordDict
from flwr.clientapp.typing import ClientAppCallable
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy
from flwr.supercore import log

from fedltsat.errors import InputError, listing
from fedltsat.link.compressors import Vector, find_compressor, make_codec
from fedltsat.link.feedback import MODES, Channel
from fedltsat.link.frames import Kind
from fedltsat.link.ground import GroundEnd
from fedltsat.link.protocol import Link
from fedltsat.link.satellite import Inbox, Work, answer
from fedltsat.link.snapshots import SnapshotStore
from fedltsat.strategies.arrays import shaped_like, statistics_in, to_vector

# The terms, and the arrays: the frame, which Flower can then split, and those that are not compressed.
_RECORD, _EXACT = "fedltsat.link", "fedltsat.arrays"


@dataclass(frozen=True)
class _Terms:
    """What a node needs in order to build the same link as the server."""

    compressor: str
    feedback: str
    key: str
    arrays: list[tuple[str, str, list[int]]]  # The name, the type if it is coded, and the shape of each.
    exact: list[str]  # These travel as they are.
    seed: int  # Each node has its own, so that random masks differ.

    def link(self) -> Link:
        zeros = to_vector(self._template())
        channel = Channel(make_codec(self.compressor, len(zeros), zeros.dtype), self.feedback)
        return Link(channel, channel, zeros, zeros, self.seed, update_near_model=True)

    def split(self, arrays: ArrayRecord) -> tuple[Vector, ArrayRecord]:
        """What is coded, and what is not."""
        shapes = {name: list(array.shape) for name, array in arrays.items()}
        asked = {name: list(shape) for name, _, shape in self.arrays}
        if odd := [name for name in asked | shapes if shapes.get(name) != asked.get(name)]:
            raise InputError(f"A compressed reply must have the arrays that were sent. These differ: {listing(odd)}.")
        coded = ArrayRecord({name: arrays[name] for name in asked if name not in self.exact})
        return to_vector(coded), ArrayRecord({name: arrays[name] for name in self.exact})

    def join(self, vector: Vector, message: Message) -> ArrayRecord:
        parts = {**shaped_like(self._template(), vector), **message.content.array_records[_EXACT]}
        return ArrayRecord({name: parts[name] for name, _, _ in self.arrays})

    def _template(self) -> ArrayRecord:
        coded = [(name, dtype, shape) for name, dtype, shape in self.arrays if name not in self.exact]
        return ArrayRecord({name: Array(np.zeros(shape, dtype)) for name, dtype, shape in coded})


@dataclass
class Compressed(Strategy):
    """Compresses the arrays of `strategy`'s training messages both ways. The ClientApp needs `compression_mod`.

    A node's first message is exact, as is the one after it has lost its state. Arrays of integers and BatchNorm's
    statistics are never compressed. `bytes_up` and `bytes_down` count the arrays' bytes so far, to and from the server.

    Args:
        strategy: Any Flower strategy whose training messages hold one ArrayRecord each way.
        compressor: As in `uplink.compressor`. A `module:Class` must be importable on every node.
        feedback: `none`, `cache` or `delta`.
        exact: The names of further arrays to leave uncompressed, such as statistics that have only numbers for names.

    Example:
        >>> from flwr.serverapp.strategy import FedAvg
        >>> fedltsat.Compressed(FedAvg(), "entropy:bits=1").bytes_up
        0
    """

    strategy: Strategy
    compressor: str = "adaptive:bits=4"
    feedback: str = "delta"
    exact: Sequence[str] = ()
    bytes_up: int = field(default=0, init=False)
    bytes_down: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.compressor, str):
            raise InputError("compressor must be a name that the nodes can look up too, such as module:Class.")
        find_compressor(self.compressor, "compressor")
        if self.feedback not in MODES:
            raise InputError(f"feedback is {self.feedback!r}, but must be one of {', '.join(MODES)}.")
        self._ends: dict[int, GroundEnd] = {}
        self._terms: dict[int, _Terms] = {}
        self._exact: set[str] = set()  # Averaging turns integers into reals, so the first round's choice stands.

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
        for message in sorted(messages, key=lambda message: message.metadata.dst_node_id):
            node, (key, sent) = message.metadata.dst_node_id, _only_arrays(message)
            self._exact |= _left_exact(sent, self.exact)
            listed = [(name, "" if name in self._exact else a.dtype, list(a.shape)) for name, a in sent.items()]
            seed = self._terms[node].seed if node in self._terms else len(self._terms)
            terms = _Terms(self.compressor, self.feedback, key, listed, sorted(self._exact & set(sent)), seed)
            if terms != self._terms.get(node):
                self._terms[node], self._ends[node] = terms, GroundEnd(terms.link(), 1)
                self._ends[node].next_kinds[:] = Kind.REJOIN
            model, exact = terms.split(sent)
            model = model.astype(self._ends[node].link.dtype)
            frame = self._ends[node].send(server_round, [0], model, model[:0]).frames[0]
            message.content = _packed(message, key, frame, exact, terms=json.dumps(vars(terms)))
            self.bytes_down += _bytes_in(message)
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        decoded = []
        for reply in sorted(replies, key=lambda reply: reply.metadata.src_node_id):
            if reply.has_content():
                if _RECORD not in reply.content:
                    raise InputError("A node's reply is not compressed. Give its ClientApp fedltsat.compression_mod.")
                node, key = reply.metadata.src_node_id, str(reply.content.config_records[_RECORD]["key"])
                self.bytes_up += _bytes_in(reply)
                receipt = self._ends[node].receive({0: _frame_in(reply)})
                if receipt.refused:
                    decoded.append(Message(Error(0, f"Update refused: {receipt.refused[0]}"), reply_to=reply))
                    continue
                reply.content = _unpacked(reply, key, self._terms[node].join(receipt.updates[0], reply))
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
    """A Flower mod that decodes what `Compressed` sent, and encodes the reply. Other messages pass through.

    Args:
        message: The message for the node.
        context: The node's context, in whose state the link keeps its memory.
        call_next: The rest of the ClientApp.

    Returns:
        The ClientApp's reply, with its arrays encoded.

    Example:
        >>> from flwr.clientapp import ClientApp
        >>> app = ClientApp(mods=[fedltsat.compression_mod])
    """
    if _RECORD not in message.content:
        return call_next(message, context)
    terms = _Terms(**json.loads(str(message.content.config_records[_RECORD]["terms"])))
    app = _AppWorker(message, context, call_next, terms)
    shelf = context.state.config_records.setdefault(_RECORD, ConfigRecord())
    frame = answer(terms.link(), {0: _frame_in(message)}, SnapshotStore(shelf), app).get(0, b"")
    if app.reply.has_content():
        app.reply.content = _packed(app.reply, app.key, frame, app.exact, key=app.key)
    return app.reply


class _AppWorker:
    """Lets the rest of the ClientApp do the work between receiving and sending."""

    def __init__(self, message: Message, context: Context, call_next: ClientAppCallable, terms: _Terms) -> None:
        self.message, self.context, self.call_next, self.terms = message, context, call_next, terms
        self.reply, self.key, self.exact = Message(RecordDict(), reply_to=message), "", ArrayRecord()

    def start(self, model: Vector, update: Vector) -> Vector:
        return model[None][:0]

    def work(self, inbox: Inbox, states: Vector) -> Work:
        self.message.content = _unpacked(self.message, self.terms.key, self.terms.join(inbox.models[0], self.message))
        self.reply = self.call_next(self.message, self.context)
        if self.reply.has_error():
            return Work(states, inbox.models * np.nan, inbox.statistics)
        self.key, arrays = _only_arrays(self.reply)
        update, self.exact = self.terms.split(arrays)
        return Work(states, update.astype(inbox.models.dtype)[None], inbox.statistics)


def _left_exact(arrays: ArrayRecord, named: Sequence[str]) -> set[str]:
    """Those named, BatchNorm's statistics, and integers, of which a quantiser would make fractions."""
    names = list(arrays)
    exact = {named} if isinstance(named, str) else set(named)
    if unknown := sorted(exact - set(names)):
        raise InputError(f"exact: the model has no array {listing(unknown)}. It has {listing(names)}.")
    exact |= statistics_in(arrays) | {name for name, array in arrays.items() if "float" not in array.dtype}
    if exact == set(names):
        raise InputError("A compressed training message must hold an array of real numbers that is not `exact`.")
    return exact


def _only_arrays(message: Message) -> tuple[str, ArrayRecord]:
    if len(message.content.array_records) != 1:
        raise InputError("A compressed training message, and its reply, must hold exactly one ArrayRecord.")
    return next(iter(message.content.array_records.items()))


def _packed(message: Message, old: str, frame: bytes, exact: ArrayRecord, **about: str) -> RecordDict:
    """A copy of the content, which other messages may share, with the frame in place of the record `old`."""
    content = RecordDict({key: value for key, value in message.content.items() if key != old})
    content[_RECORD] = ConfigRecord(dict(about))
    content[_EXACT] = ArrayRecord({**exact, _RECORD: Array(np.frombuffer(frame, np.uint8))})
    return content


def _unpacked(message: Message, new: str, arrays: ArrayRecord) -> RecordDict:
    others = {key: value for key, value in message.content.items() if key not in (_RECORD, _EXACT)}
    return RecordDict({**others, new: arrays})


def _frame_in(message: Message) -> bytes:
    return message.content.array_records[_EXACT][_RECORD].numpy().tobytes()


def _bytes_in(message: Message) -> int:
    return sum(array.numpy().nbytes for array in message.content.array_records[_EXACT].values())
