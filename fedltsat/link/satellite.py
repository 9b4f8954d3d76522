"""The satellites' end of the link.

A satellite keeps two snapshots: the one that its last round began from, and the one that it ended in.
The next frame says which of them the ground knows of. A round whose reply was lost is thereby undone,
in the link's memory and the algorithm's state alike, and a repeated frame gets the same reply again.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from fedltsat.link.compressors import Vector
from fedltsat.link.frames import Frame, FrameError, Kind, checksum_of, read_frame, reply_salt, write_frame
from fedltsat.link.protocol import Link
from fedltsat.link.snapshots import Snapshot, SnapshotStore
from fedltsat.rng import Purpose, draw

# The rows of a snapshot.
_DOWN, _UP, _STATE = 0, 1, slice(2, None)


class Work(NamedTuple):
    """What some satellites made of a model. The first axis of each is the satellite."""

    states: Vector
    updates: Vector
    statistics: Vector


class Worker(Protocol):
    """What happens on board between receiving and sending. A state is a stack of vectors."""

    def start(self, model: Vector, update: Vector) -> Vector:
        """The state of a satellite that knows only this model and that its last update was this."""

    def work(
        self, round_number: int, satellites: list[int], states: Vector, models: Vector, statistics: Vector
    ) -> Work: ...


class _Job(NamedTuple):
    satellite: int
    frame: Frame
    base: Snapshot
    fallback: Snapshot  # What to keep beside the result.


def answer(link: Link, frames: Mapping[int, bytes], store: SnapshotStore, worker: Worker) -> dict[int, bytes]:
    """Each satellite's reply to its frame. A damaged frame gets none."""
    replies: dict[int, bytes] = {}
    batches: dict[tuple[int, bool], list[_Job]] = {}

    def first() -> Snapshot:
        return Snapshot(link.first_tag, 0, _fresh_rows(link, worker.start, link.first_model, link.first_update))

    for satellite, data in frames.items():
        try:
            frame = read_frame(data, link.downlink_bodies)
        except FrameError:
            continue
        held = store.load(satellite) or [first()]
        if frame.kind == Kind.REJOIN:
            exact, _ = link.split([frame.body])
            vectors = link.exact.decode(exact.reshape(-1, link.exact.size))
            base: Snapshot | None = Snapshot(frame.base, 0, _fresh_rows(link, worker.start, vectors[0], vectors[-1]))
        else:
            base = _base_of(frame, held)
        if base is None:
            replies[satellite] = write_frame(Kind.LOST, frame.round, 0, b"", reply_salt(satellite, frame.checksum))
        else:
            job = _Job(satellite, frame, base, held[-1] if frame.kind == Kind.REJOIN else base)
            batches.setdefault((frame.round, frame.kind == Kind.REJOIN), []).append(job)
    for jobs in batches.values():
        replies |= _exchange(link, jobs, store, worker)
    return replies


def _base_of(frame: Frame, held: list[Snapshot]) -> Snapshot | None:
    if frame.round < held[-1].round:
        return None  # A late frame, or a ground that has gone back in time. Either way nothing may change.
    if frame.kind == Kind.RETRY:
        return next((snapshot for snapshot in reversed(held) if snapshot.tag == frame.base), None)
    return held[0] if frame.round == held[-1].round else held[-1]


def _fresh_rows(link: Link, start: Callable[[Vector, Vector], Vector], model: Vector, update: Vector) -> Vector:
    return np.vstack([model, link.up.first_memory(update), start(model, update)])


def _exchange(link: Link, jobs: list[_Job], store: SnapshotStore, worker: Worker) -> dict[int, bytes]:
    """Decode, work and encode, for satellites whose frames are alike."""
    satellites, round_number = [job.satellite for job in jobs], jobs[0].frame.round
    before = np.array([job.base.rows for job in jobs])
    codes, statistics = link.split([job.frame.body for job in jobs])
    models = before[:, _DOWN] if jobs[0].frame.kind == Kind.REJOIN else link.down.receive(codes, before[:, _DOWN])

    work = worker.work(round_number, satellites, before[:, _STATE], models, statistics)

    memory = models if link.update_near_model and link.up.shares_memory else before[:, _UP]
    sent = link.up.send(
        work.updates, memory, lambda: draw(link.seed, Purpose.UPLINK, round_number, np.array(satellites))
    )
    after = np.concatenate([models[:, None], sent.memory[:, None], work.states], axis=1)
    finite = np.isfinite(after).all(axis=(1, 2)) & np.isfinite(work.updates).all(axis=1)
    finite &= np.isfinite(work.statistics).all(axis=1)
    bodies = np.concatenate([sent.codes, link.statistics.encode(work.statistics)], axis=1)

    replies = {}
    for job, body, rows, sound, saturated in zip(jobs, bodies, after, finite, sent.saturated, strict=True):
        salt = reply_salt(job.satellite, job.frame.checksum)
        if not sound:
            replies[job.satellite] = write_frame(Kind.DIVERGED, round_number, job.base.tag, b"", salt)
            continue
        kind = Kind.SATURATED if saturated else Kind.UPDATE
        reply = replies[job.satellite] = write_frame(kind, round_number, job.base.tag, body.tobytes(), salt)
        store.save(job.satellite, [job.fallback, Snapshot(checksum_of(reply), round_number, rows)])
    return replies
