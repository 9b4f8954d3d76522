"""The ground's end of the link to every satellite. Its state moves only when it accepts a reply."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.link.frames import Frame, FrameError, Kind, checksum_of, read_frame, reply_salt, write_frame
from fedltsat.link.protocol import Link
from fedltsat.rng import Purpose, draw

OUT_OF_STEP = "out of step"
DIVERGED = "diverged"


@dataclass(frozen=True)
class OutgoingBatch:
    """A round's downlink: each satellite's frame, and what that satellite will decode."""

    frames: dict[int, bytes]
    models: dict[int, Vector]
    recalled: dict[int, Vector]  # The last update of those that rejoin.
    saturated: bool


@dataclass
class IncomingBatch:
    """A round's uplink: the accepted updates in satellite order, and why the other replies were refused."""

    satellites: list[int]
    updates: Vector
    statistics: Vector
    refused: dict[int, str] = field(default_factory=dict)
    saturated: bool = False


class GroundEnd:
    """Frames out and frames in, for satellites numbered from 0."""

    def __init__(self, link: Link, satellites: int) -> None:
        self.link = link
        self.tags = np.full(satellites, link.first_tag, np.int64)
        self.next_kinds = np.full(satellites, Kind.FOLLOW, np.int8)
        # With `cache` the ground has one c, for its broadcast. With `delta` it has an h for each satellite.
        down_rows = satellites if link.down.shares_memory else 1
        up_rows = satellites if link.up.shares_memory and not link.update_near_model else 0
        self.down_memory = np.tile(link.down.first_memory(link.first_model), (down_rows, 1))
        self.up_memory = np.tile(link.first_update, (up_rows, 1))

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "link"}

    def send(
        self,
        round_number: int,
        members: Sequence[int],
        model: Vector,
        statistics: Vector,
        recall: Callable[[int], Vector] | None = None,
    ) -> OutgoingBatch:
        """Frames that carry `model`. `recall` gives the last update of a satellite that has lost its state."""
        link, rows = self.link, np.asarray(members)
        if link.down.shares_memory:
            sent = link.down.send(
                model, self.down_memory[rows], lambda: draw(link.seed, Purpose.DOWNLINK, round_number, rows)
            )
            bodies, decoded = [row.tobytes() for row in sent.codes], list(sent.memory)
        else:
            sent = link.down.send(
                model[None], self.down_memory, lambda: draw(link.seed, Purpose.DOWNLINK, round_number)
            )
            self.down_memory = sent.memory
            bodies = [sent.codes.tobytes()] * len(rows)
            decoded = [link.down.receive(sent.codes, sent.memory)[0]] * len(rows)

        offer = OutgoingBatch({}, dict(zip(members, decoded, strict=True)), {}, bool(sent.saturated.any()))
        trailer = link.statistics.encode(statistics).tobytes()
        for satellite, body, kind, tag in zip(
            members, bodies, self.next_kinds[rows].tolist(), self.tags[rows].tolist(), strict=True
        ):
            if kind == Kind.REJOIN:
                offer.models[satellite] = model
                body = link.exact.encode(model).tobytes()  # noqa: PLW2901
                if not link.update_near_model:
                    offer.recalled[satellite] = recall(satellite) if recall else model
                    body += link.exact.encode(offer.recalled[satellite]).tobytes()  # noqa: PLW2901
            base = 0 if kind == Kind.FOLLOW else tag
            offer.frames[satellite] = write_frame(kind, round_number, base, body + trailer)
        # Until a reply is accepted, the ground cannot know whether this frame arrived.
        self.next_kinds[rows] = np.maximum(self.next_kinds[rows], Kind.RETRY)
        return offer

    def receive(self, offer: OutgoingBatch, replies: Mapping[int, bytes]) -> IncomingBatch:
        """Check the replies to an offer, and accept the sound ones."""
        link = self.link
        refused: dict[int, str] = {}
        frames: dict[int, Frame] = {}
        for satellite in sorted(replies):
            try:
                frames[satellite] = self._check(offer, satellite, replies[satellite])
            except FrameError as error:
                refused[satellite] = str(error)
        if not frames:
            return IncomingBatch([], link.first_model[None][:0], np.zeros((0, link.statistics_length)), refused)

        rows = np.array(list(frames))
        models = np.array([offer.models[satellite] for satellite in frames])
        references = self.up_memory[rows] if len(self.up_memory) else models
        if len(self.up_memory) and offer.recalled:
            references = np.array([offer.recalled.get(s, row) for s, row in zip(frames, references, strict=True)])
        codes, statistics = link.split([frame.body for frame in frames.values()])
        updates = link.up.receive(codes, references)
        sound = np.isfinite(updates).all(axis=1) & np.isfinite(statistics).all(axis=1)
        if not sound.all():
            refused |= dict.fromkeys(rows[~sound].tolist(), "not a number")
            rows, models, updates, statistics = rows[sound], models[sound], updates[sound], statistics[sound]

        accepted = rows.tolist()
        self.tags[rows] = [frames[satellite].checksum for satellite in accepted]
        self.next_kinds[rows] = Kind.FOLLOW
        if link.down.shares_memory:
            self.down_memory[rows] = models
        if len(self.up_memory):
            self.up_memory[rows] = updates
        saturated = any(frame.kind == Kind.SATURATED for frame in frames.values())
        return IncomingBatch(accepted, updates, statistics, refused, saturated)

    def _check(self, offer: OutgoingBatch, satellite: int, data: bytes) -> Frame:
        if satellite not in offer.frames:
            raise FrameError("not asked")
        frame = read_frame(data, self.link.uplink_bodies, reply_salt(satellite, checksum_of(offer.frames[satellite])))
        if frame.kind == Kind.LOST or frame.base != self.tags[satellite]:
            self.next_kinds[satellite] = Kind.REJOIN
            raise FrameError(OUT_OF_STEP)
        if frame.kind == Kind.DIVERGED:
            raise FrameError(DIVERGED)
        return frame
