"""The ground's end of the link to every satellite. What it holds of a satellite moves when it accepts a reply."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fedltsat.link import frames as wire
from fedltsat.link.codec import Vector
from fedltsat.link.feedback import with_models
from fedltsat.link.frames import Frame, FrameError, Kind
from fedltsat.link.notes import Note, write_note
from fedltsat.link.protocol import Body, Link
from fedltsat.link.shared import SharedModel
from fedltsat.link.storage import Kept, StoredVector, batches, gather, keep, keep_rows, vector_table
from fedltsat.link.sums import SumSizes
from fedltsat.rng import Purpose, draw

OUT_OF_STEP = "out of step"
DIVERGED = "diverged"
SPOILT = "its sum was spoilt"  # By another member: this satellite is not at fault.
_ARRAYS = ("tags", "next_kinds", "heard_in", "down_memory", "up_memory", "epoch_update", "behind", "heard_in_epoch")


@dataclass(frozen=True)
class OutgoingBatch:
    """One dispatch: each satellite's frame. Frames that are equal can be broadcast."""

    frames: dict[int, bytes]
    saturated: bool


@dataclass
class IncomingBatch:
    """The accepted updates in satellite order, and why the other replies were refused."""

    satellites: list[int]
    updates: Vector
    statistics: Vector
    refused: dict[int, str] = field(default_factory=dict)
    saturated: bool = False
    notes: list[Note] = field(default_factory=list)


class GroundEnd:
    """Frames out and frames in, for satellites numbered from 0. Each has at most one exchange outstanding."""

    def __init__(self, link: Link, satellites: int, alone: Iterable[int] = ()) -> None:
        self.link, self.alone = link, frozenset(alone)  # No relay reaches these, so they share no broadcast.
        self.tags = np.full(satellites, link.first_tag, np.int64)
        self.next_kinds = np.full(satellites, Kind.FOLLOW, np.int8)
        self.heard_in = np.zeros(satellites, np.int64)  # The number of each one's last accepted exchange.
        # With `cache` the ground has one c, for its broadcast. With `delta` it has an h for each satellite.
        self._own_downlinks = link.down.feedback == "delta"
        down_rows = satellites if self._own_downlinks else int(not link.is_shared)
        up_rows = satellites if link.up.shares_memory and link.builds_on_update else 0
        self.down_memory = vector_table(link.down.first_memory(link.first_model), down_rows)
        self.up_memory = vector_table(link.first_update, up_rows)
        self.shared = SharedModel(link.down.codec, link.first_model) if link.is_shared else None

        self.outstanding: dict[int, bytes] = {}
        self._decoded: dict[int, Kept] = {}  # What each satellite makes of its latest frame.
        self.epoch_update = link.first_update[:0]
        self.behind = np.zeros(satellites, bool)  # Still to hear that an epoch has begun.
        self.heard_in_epoch = np.zeros(satellites, bool)

    def send(
        self,
        number: int,
        members: Sequence[int],
        model: Vector,
        statistics: Vector,
        recall: Callable[[int], Vector] | None = None,
        notes: Mapping[int, Note] | None = None,
    ) -> OutgoingBatch:
        """Frames that carry `model`. `recall` gives the last update of a satellite that has lost its state."""
        link, rows = self.link, np.asarray(members, np.intp)
        codes, saturated = self._encode(number, rows, model)
        trailer = link.statistics.encode(statistics) if statistics.size else b""
        epoch_update = link.exact_up.encode(self.epoch_update) if self.behind[rows].any() else b""
        frames: dict[int, bytes] = {}
        written: dict[tuple[int, int, bytes, bytes, bytes], bytes] = {}
        for satellite, usual, kind, tag in zip(
            rows.tolist(), codes, self.next_kinds[rows].tolist(), self.tags[rows].tolist(), strict=True
        ):
            new_epoch = bool(epoch_update) and kind != Kind.REJOIN and bool(self.behind[satellite])
            code, update = usual, epoch_update if new_epoch else b""
            if kind == Kind.REJOIN:
                code, update = self._rejoin(satellite, model, recall)
            base, note = 0 if kind == Kind.FOLLOW else tag, write_note(notes.get(satellite)) if notes else b""
            if (content := (kind, base, code, update, note)) not in written:
                body = link.write_body(kind, code, update, trailer, note)
                written[content] = wire.write_frame(kind + wire.NEW_EPOCH * new_epoch, number, base, body)
            frames[satellite] = written[content]
        self.outstanding |= frames
        # Until a reply is accepted, the ground cannot know whether this frame arrived.
        self.next_kinds[rows] = np.maximum(self.next_kinds[rows], Kind.RETRY)
        return OutgoingBatch(frames, saturated)

    def receive(self, replies: Mapping[int, bytes], sums: Iterable[Iterable[int]] = ()) -> IncomingBatch:
        """Check replies to outstanding frames, and accept the sound ones. Each of `sums` counts whole or not at all."""
        link = self.link
        refused: dict[int, str] = {}
        read: dict[int, tuple[Frame, Body]] = {}
        beside_sums = set()  # These sent no update, and so spoil no sum.
        for satellite in sorted(replies):
            try:
                frame = self._read(satellite, replies[satellite])
                if frame.kind not in wire.UPDATES:
                    beside_sums.add(satellite)
                self._check(satellite, frame)
                read[satellite] = frame, link.read_body(frame)
            except FrameError as error:
                refused[satellite] = str(error)

        rows = np.array(list(read), np.intp)
        updates = self._decode(rows, [body.code for _, body in read.values()])
        statistics = link.statistics.decode_rows([body.statistics for _, body in read.values()])
        sound = np.asarray(np.isfinite(statistics).all(axis=1))
        for batch in batches(len(rows), link.exact_up.size):
            sound[batch] &= np.isfinite(updates[batch]).all(axis=1)
        refused |= dict.fromkeys(rows[~sound].tolist(), "not a number")
        for members in sums:
            added = set(members) - beside_sums
            if added & refused.keys() or added - replies.keys():
                refused |= dict.fromkeys(sorted(added & read.keys() - refused.keys()), SPOILT)
        if refused.keys() & read.keys():
            sound = np.array([satellite not in refused for satellite in read])
            rows, updates, statistics = rows[sound], updates[sound], statistics[sound]

        accepted = rows.tolist()
        frames = [read[satellite][0] for satellite in accepted]
        if accepted:
            self._accept(rows, frames, updates)
        saturated = any(frame.kind == Kind.SATURATED for frame in frames)
        notes = [read[satellite][1].note for satellite in accepted]
        return IncomingBatch(accepted, updates, statistics, refused, saturated, notes)

    def give_up(self, satellites: Iterable[int]) -> None:
        """Await these replies no longer. The next frame undoes on board whatever these caused."""
        for satellite in satellites:
            if self.outstanding.pop(satellite, None) is not None:
                del self._decoded[satellite]

    def decoded_models(self, satellites: Sequence[int]) -> Vector:
        """The y that each satellite trained from in its outstanding exchange, or else in its last accepted one."""
        return gather([self._decoded[s] if s in self._decoded else self.down_memory[s] for s in satellites])

    def sum_sizes(self, replies: Mapping[int, bytes], samples: Mapping[int, int] | None = None) -> SumSizes:
        """Gives the bytes that relays send for any set of these replies."""
        bodies: dict[int, Body] = {}
        for satellite, data in replies.items():
            try:
                if (frame := self._read(satellite, data)).kind in wire.UPDATES:
                    bodies[satellite] = self.link.read_body(frame)
            except FrameError:
                continue
        return SumSizes(self.link, {s: len(data) for s, data in replies.items()}, bodies, samples or {})

    def rejoining(self, satellites: Iterable[int]) -> list[int]:
        """Those that have lost their state, and whose next frame will restore it."""
        return [satellite for satellite in satellites if self.next_kinds[satellite] == Kind.REJOIN]

    def begin_epoch(self, update: Vector) -> None:
        """Restart the uplink's h of every satellite from one vector. Each is told so with its next frame."""
        assert not self.outstanding
        self.epoch_update, self.behind[:], self.heard_in_epoch[:] = update, self.link.up.shares_memory, False
        if len(self.up_memory):
            self.up_memory[:] = update

    def state_dict(self) -> dict[str, Any]:
        """Arrays, bytes and plain values, with all that is outstanding."""
        frames, frame_of = _distinct(self.outstanding)
        decoded, decoded_of = _distinct(self._decoded)
        in_memory = not any(isinstance(vector, StoredVector) for vector in decoded)
        return {name: getattr(self, name) for name in _ARRAYS} | {
            "shared": self.shared.state_dict() if self.shared else None,
            "frames": b"".join(frames),
            "frame_ends": np.cumsum([0, *map(len, frames)]),
            "frame_of": frame_of,
            "decoded": np.array(decoded) if in_memory else decoded,
            "decoded_of": decoded_of,
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Also takes the state of version 0.1, which has only the tags, the kinds and the memories."""
        vars(self).update({name: state[name] for name in _ARRAYS if name in state})
        self.down_memory, self.up_memory = keep_rows(self.down_memory), keep_rows(self.up_memory)
        if "frames" in state:
            ends, decoded = state["frame_ends"].tolist(), list(state["decoded"])
            frames = [state["frames"][start:end] for start, end in pairwise(ends)]
            self.outstanding = {satellite: frames[at] for satellite, at in state["frame_of"].tolist()}
            self._decoded = {satellite: decoded[at] for satellite, at in state["decoded_of"].tolist()}
        if self.shared:
            self.shared.load_state_dict(state["shared"])

    def _encode(self, number: int, rows: Any, model: Vector) -> tuple[list[bytes], bool]:
        """Each satellite's code, and whether one saturated."""
        link, members = self.link, rows.tolist()
        seeds = partial(draw, link.seed, Purpose.DOWNLINK, number)
        if self._own_downlinks:
            codes: list[bytes] = []
            saturated = False
            for batch in batches(len(rows), model.nbytes):
                sent = link.down.send(model, self.down_memory[rows[batch]], partial(seeds, rows[batch]))
                self._decoded.update(zip(members[batch], map(keep, sent.memory), strict=True))
                codes, saturated = codes + sent.codes, saturated or bool(sent.saturated.any())
            return codes, saturated
        if self.shared:
            saturated = self.shared.advance(number, model, seeds, int(self.heard_in.min()))
            self._decoded |= dict.fromkeys(members, keep(self.shared.vector))
            held = dict(zip(members, self.heard_in[rows].tolist(), strict=True))
            together = held.keys() - self.alone if link.one_broadcast else set()
            in_broadcast = tuple(held[member] for member in together)
            served = [in_broadcast if member in together else (held[member],) for member in members]
            ways = {versions: self.shared.catch_up(versions) for versions in set(served)}
            return [ways[versions] for versions in served], saturated
        sent = link.down.send(model[None], self.down_memory[:], seeds)
        self.down_memory[:] = sent.memory
        self._decoded |= dict.fromkeys(members, keep(link.down.receive(sent.codes, sent.memory)[0]))
        return sent.codes * len(rows), bool(sent.saturated.any())

    def _rejoin(self, satellite: int, model: Vector, recall: Callable[[int], Vector] | None) -> tuple[bytes, bytes]:
        """The exact y and the exact update from which a satellite starts again."""
        link, model = self.link, self.shared.vector if self.shared else model
        self._decoded[satellite] = keep(model)
        if not link.builds_on_update:
            return link.exact_down.encode(model), b""
        update = np.asarray(recall(satellite) if recall else link.first_update, link.dtype)
        if len(self.up_memory):
            self.up_memory[satellite] = update  # What was there can never be built on again.
        return link.exact_down.encode(model), link.exact_up.encode(update)

    def _read(self, satellite: int, data: bytes) -> Frame:
        if satellite not in self.outstanding:
            raise FrameError("not asked")
        salt = wire.reply_salt(satellite, wire.checksum_of(self.outstanding[satellite]))
        return wire.read_frame(data, wire.UPLINK, salt)

    def _check(self, satellite: int, frame: Frame) -> None:
        if frame.kind == Kind.LOST or frame.base != self.tags[satellite]:
            self.next_kinds[satellite] = Kind.REJOIN
            raise FrameError(OUT_OF_STEP)
        if frame.kind == Kind.DIVERGED:
            raise FrameError(DIVERGED)

    def _decode(self, rows: Any, codes: list[bytes]) -> Vector:
        link = self.link
        updates = np.empty((len(rows), link.exact_up.length), link.dtype)
        for batch in batches(len(rows), link.exact_up.size):
            references = self.up_memory[rows[batch]] if len(self.up_memory) else updates[batch]
            if link.keeps_residual:
                references = with_models(references, self.decoded_models(rows[batch].tolist())[:, : link.length])
            updates[batch] = link.up.receive(codes[batch], references)
        return updates

    def _accept(self, rows: Any, frames: list[Frame], updates: Vector) -> None:
        self.tags[rows] = [frame.checksum for frame in frames]
        self.heard_in[rows] = [wire.number_of(self.outstanding.pop(satellite)) for satellite in rows.tolist()]
        self.next_kinds[rows], self.behind[rows], self.heard_in_epoch[rows] = Kind.FOLLOW, False, True
        if self._own_downlinks:
            for batch in batches(len(rows), self.link.exact_down.size):
                self.down_memory[rows[batch]] = gather([self._decoded.pop(s) for s in rows[batch].tolist()])
        if len(self.up_memory):
            self.up_memory[rows] = updates


def _distinct(values: Mapping[int, Any]) -> tuple[list[Any], Any]:
    """Each object once, and for each satellite a row that holds its number and the place of its object."""
    objects = {id(value): value for value in values.values()}
    places = {key: at for at, key in enumerate(objects)}
    pairs = [(satellite, places[id(value)]) for satellite, value in values.items()]
    return list(objects.values()), np.array(pairs, np.int64).reshape(-1, 2)
