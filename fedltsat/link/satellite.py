"""The satellites' end of the link.

A satellite keeps two snapshots: the one that its last exchange began from, and the one that it ended in.
The next frame says which of them the ground knows of. An exchange whose reply was lost is thereby undone,
in the link's memory and the algorithm's state alike, and a repeated frame gets the same reply again.

A snapshot's rows are the downlink's memory, the uplink's memory, and then the worker's state.
"""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple, Protocol

import numpy as np

from fedltsat.link import frames as wire
from fedltsat.link.codec import Vector
from fedltsat.link.frames import Frame, FrameError, Kind
from fedltsat.link.notes import Note, write_note
from fedltsat.link.protocol import Body, Link
from fedltsat.link.shared import first_shared, follow
from fedltsat.link.snapshots import Snapshot, SnapshotStore
from fedltsat.link.storage import batches, keep_rows
from fedltsat.rng import Purpose, draw

USUAL_ROWS = 4


class Inbox(NamedTuple):
    """What some satellites received. The first axis of each is the satellite."""

    satellites: list[int]
    numbers: list[int]  # Of the dispatch, on which a satellite's randomness is keyed.
    models: Vector
    statistics: Vector
    notes: list[Note]


class Work(NamedTuple):
    """What they made of it."""

    states: Vector
    updates: Vector
    statistics: Vector
    notes: Sequence[Note] | None = None


class Worker(Protocol):
    """What happens on board between receiving and sending. A state is a stack of vectors."""

    def start(self, model: Vector, update: Vector) -> Vector:
        """The state of a satellite that knows only this model and that its last update was this."""

    def work(self, inbox: Inbox, states: Vector) -> Work: ...


class _Job(NamedTuple):
    satellite: int
    frame: Frame
    body: Body
    base: Snapshot
    fallback: Snapshot  # What to keep beside the result.
    model: Vector | None  # Where it is known without the channel.


def answer(link: Link, frames: Mapping[int, bytes], store: SnapshotStore, worker: Worker) -> dict[int, bytes]:
    """Each satellite's reply to its frame. A damaged frame gets none."""
    replies: dict[int, bytes] = {}
    down_rows = link.exact_down.length // link.length

    @cache
    def first() -> Snapshot:
        memory = first_shared(link.down.codec, link.first_model) if link.is_shared else link.first_model
        state = worker.start(link.first_model, link.first_update)
        return _fresh(link, link.first_tag, memory, link.first_update, state)

    arrived = list(frames.items())
    for batch in batches(len(arrived), USUAL_ROWS * link.exact_down.size):
        jobs = []
        for satellite, data in arrived[batch]:
            try:
                frame = wire.read_frame(data, wire.DOWNLINK)
                body = link.read_body(frame)
            except FrameError:
                continue
            held = store.load(satellite, down_rows if link.keeps_residual else None) or [first()]
            if job := _job(link, satellite, frame, body, held, worker):
                jobs.append(job)
            else:
                salt = wire.reply_salt(satellite, frame.checksum)
                replies[satellite] = wire.write_frame(Kind.LOST, frame.number, 0, b"", salt)
        if jobs:
            replies |= _exchange(link, jobs, store, worker)
    return replies


def _job(link: Link, satellite: int, frame: Frame, body: Body, held: list[Snapshot], worker: Worker) -> _Job | None:
    """None if the satellite does not hold what the frame builds on."""
    if frame.kind == Kind.REJOIN:
        model = link.exact_down.decode_rows([body.code])[0]
        update = link.exact_up.decode_rows([body.update])[0] if body.update else model[: link.length]
        fresh = _fresh(link, frame.base, model, update, worker.start(model, update))
        return _Job(satellite, frame, body, fresh, held[-1], model)
    if (base := _base_of(frame, held)) is None:
        return None
    if not link.is_shared:
        return _Job(satellite, frame, body, base, base, None)
    memory = base.rows[: link.exact_down.length // link.length].ravel()
    followed = follow(link.down.codec, body.code, frame.number, base.number, memory)
    return None if followed is None else _Job(satellite, frame, body, base, base, followed)


def _base_of(frame: Frame, held: list[Snapshot]) -> Snapshot | None:
    if frame.number < held[-1].number:
        return None  # A late frame, or a ground that has gone back in time. Either way nothing may change.
    if frame.kind == Kind.RETRY:
        return next((snapshot for snapshot in reversed(held) if snapshot.tag == frame.base), None)
    return held[0] if frame.number == held[-1].number else held[-1]


def _fresh(link: Link, tag: int, model: Vector, update: Vector, state: Vector) -> Snapshot:
    memory = link.up.first_memory(update).copy()
    if link.keeps_residual:
        memory[: link.length] = 0
    rows = np.vstack([model.reshape(-1, link.length), memory.reshape(-1, link.length), state])
    return Snapshot(tag, 0, keep_rows(rows))


def _exchange(link: Link, jobs: list[_Job], store: SnapshotStore, worker: Worker) -> dict[int, bytes]:
    """Decode, work and encode."""
    satellites, numbers = [job.satellite for job in jobs], [job.frame.number for job in jobs]
    rows = np.array([job.base.rows[:] for job in jobs])
    # Views of `rows`, which thereby turn from the old snapshots into the new.
    flat, down_end = rows.reshape(len(jobs), -1), link.exact_down.length
    up_end = down_end + link.exact_up.length
    models, memory, states = flat[:, :down_end], flat[:, down_end:up_end], rows[:, up_end // link.length :]

    if coded := [at for at, job in enumerate(jobs) if job.model is None]:
        models[coded] = link.down.receive([jobs[at].body.code for at in coded], models[coded])
    for at, job in enumerate(jobs):
        if job.model is not None:
            models[at] = job.model
        if job.frame.new_epoch:
            kept = link.length * link.keeps_residual
            memory[at, kept:] = link.exact_up.decode_rows([job.body.update])[0, kept:]
    statistics = link.statistics.decode_rows([job.body.statistics for job in jobs])

    work = worker.work(Inbox(satellites, numbers, models.copy(), statistics, [job.body.note for job in jobs]), states)

    seeds = partial(draw, link.seed, Purpose.UPLINK, np.array(numbers), np.array(satellites))
    if link.keeps_residual:
        sent = link.up.send_near(work.updates, models[:, : link.length], memory, seeds)
    else:
        sent = link.up.send(work.updates, memory, seeds)
    memory[:], states[:] = sent.memory, work.states
    finite = np.isfinite(flat).all(axis=1) & np.isfinite(work.updates).all(axis=1)
    finite &= np.isfinite(work.statistics).all(axis=1)
    trailers = link.statistics.pack(work.statistics)

    replies = {}
    for at, job in enumerate(jobs):
        number, salt = job.frame.number, wire.reply_salt(job.satellite, job.frame.checksum)
        if not finite[at]:
            replies[job.satellite] = wire.write_frame(Kind.DIVERGED, number, job.base.tag, b"", salt)
            continue
        kind = Kind.SATURATED if sent.saturated[at] else Kind.UPDATE
        note = write_note(work.notes[at]) if work.notes else b""
        body = link.write_body(kind, sent.codes[at], b"", trailers[at].tobytes(), note)
        reply = replies[job.satellite] = wire.write_frame(kind, number, job.base.tag, body, salt)
        store.save(job.satellite, [job.fallback, Snapshot(wire.checksum_of(reply), number, keep_rows(rows[at]))])
    return replies
