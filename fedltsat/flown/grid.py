"""The grid that a flown ServerApp is given. Mission time passes while the app waits for replies, and only then."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from itertools import count

from flwr.app import Error, Message, RecordDict
from flwr.app.message.message import make_message
from flwr.common.constant import ErrorCode
from flwr.supercore.run import RunNotRunningException

from fedltsat.errors import InputError, RunError, log
from fedltsat.flown.ground import AppGround, Letter
from fedltsat.flown.logbook import Logbook
from fedltsat.flown.wire import from_bytes, to_bytes
from fedltsat.orbital.network.faults import NO_CONTACT
from fedltsat.orbital.schedule.requested import RequestedController
from fedltsat.strategies.grid import InProcessGrid, set_message_id

# An app that comes back for the nodes this often, this far apart, and sends nothing, waits for more than there are.
WAITING_CALLS, WAITING_SECONDS = 8, 1.5


class OrbitGrid(InProcessGrid):
    """All that has been pushed sets out together, when a reply to any of it is first asked for.

    It stops the app as Flower stops a run, with an exception that `except Exception` lets through.
    `failure` then says why, unless the run has simply reached its `hours` or its target.
    """

    def __init__(self, controller: RequestedController, ground: AppGround, logbook: Logbook) -> None:
        super().__init__()
        self._controller, self._ground, self._logbook = controller, ground, logbook
        self._satellites = {node: satellite for satellite, node in enumerate(ground.nodes.ids)}
        self._numbers, self._lock, self._thread = count(1), threading.RLock(), threading.current_thread()
        self.unsent: dict[str, Letter] = {}
        self._flown: dict[str, Letter] = {}
        self._offered: list[int] | None = None
        self._asked_at: list[float] = []
        self.stopped = False
        self.failure: BaseException | None = None

    def get_node_ids(self) -> list[int]:
        with self._running():
            now, asked_at = time.monotonic(), self._asked_at
            if threading.current_thread() is self._thread and not (asked_at and now - asked_at[-1] < WAITING_SECONDS):
                asked_at.append(now)
                if len(asked_at) == WAITING_CALLS:
                    self.refuse_to_wait()
            return [self._ground.nodes.ids[satellite] for satellite in self._on_offer()]

    def refuse_to_wait(self, wanted: int | None = None) -> None:
        """No node will ever join, so an app that waits for one would wait for ever."""
        with self._running():
            offered, limited = len(self._on_offer()), self._controller.schedule.policy != "all"
            cause = f"schedule.cohort offers it {offered}" if limited else f"there are {offered} satellites"
            cure = "Raise schedule.cohort or unset it" if limited else "Fly more satellites"
            raise RunError(
                f"The app waits for {wanted or 'more'} nodes, but {cause}. {cure}, or lower the app's minimum."
            )

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        ids, contents = [], dict[bytes, bytes]()
        for message in messages:  # This may run the app's own code, whose exceptions are its own.
            data, metadata = to_bytes(message.content), message.metadata
            with self._running():
                if metadata.dst_node_id not in self._satellites:
                    log.warning(
                        f"The app wrote to node {metadata.dst_node_id}, which does not exist. Nothing was sent."
                    )
                    continue
                ids.append(str(next(self._numbers)))
                set_message_id(metadata, ids[-1])
                satellite = self._satellites[metadata.dst_node_id]
                self.unsent[ids[-1]] = Letter(satellite, deepcopy(metadata), contents.setdefault(data, data))
        return ids

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        ids = list(message_ids)
        if len(self.unsent) > 1 and not self.unsent.keys().isdisjoint(ids):
            log.warning(
                "pull_messages waits for the replies to all that was pushed."
                " An app that would go on with the first few is charged the time of the slowest."
            )
        return self._replies(ids, None)

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        return self._replies(self.push_messages(messages), timeout)

    def _replies(self, ids: list[str], timeout: float | None) -> list[Message]:
        """In the satellites' order, so that sums are repeatable. As in Flower, a timeout leaves out what is missing."""
        with self._running():
            if not self.unsent.keys().isdisjoint(ids):
                self._fly(timeout)
            letters = sorted((self._flown.pop(i) for i in ids if i in self._flown), key=lambda one: one.satellite)
            return [self._reply(letter) for letter in letters if letter.answer or timeout is None]

    def _fly(self, timeout: float | None) -> None:
        controller, ground, logbook, letters = self._controller, self._ground, self._logbook, list(self.unsent.values())
        members = sorted({letter.satellite for letter in letters})
        if controller.schedule.policy != "all" and not set(members) <= set(self._on_offer()):
            log.warning(
                "The app writes to nodes that schedule.policy did not offer it, and they are served all the same."
                " A policy holds only if the app calls get_node_ids before each exchange."
            )
        if threading.current_thread() is not self._thread:
            log.warning("The app sends from threads of its own. Their exchanges are flown one after another.")
        round_number = logbook.begin(letters)
        if logbook.has_enough:
            raise RunNotRunningException
        began_ms, ground.patience_seconds = controller.now_ms, timeout
        workload = ground.post(controller.dispatch_number, letters)
        ended = controller.request(round_number, members, workload, is_turn=bool(workload.train_ms.any()))
        if ended is None:
            raise RunNotRunningException
        causes = dict(reversed(ended.faults))  # A miss comes before the retirement that it leads to.
        for letter in letters:
            letter.miss = "" if letter.answer else causes.get(letter.satellite, NO_CONTACT)
        logbook.add(ended, letters)
        if timeout and ended.end_ms - began_ms > 1000 * timeout and controller.schedule.deadline_seconds is None:
            log.warning(
                f"Some replies took longer in orbit than the app's timeout of {timeout:g} s, and were still waited for:"
                " that timeout is on the wall clock. schedule.deadline-seconds limits mission time."
            )
        self._flown |= self.unsent
        self.unsent, self._asked_at, self._offered = {}, [], None

    def _on_offer(self) -> list[int]:
        if self._controller.schedule.policy == "all":
            return list(self._satellites.values())
        if self._offered is None:
            self._offered = sorted(self._controller.offer(self._logbook.round_number + 1, self._ground.usual))
        return self._offered

    def _reply(self, letter: Letter) -> Message:
        asked, answer = make_message(letter.metadata, RecordDict()), letter.answer
        if answer is None:
            reply = Message(Error(ErrorCode.MESSAGE_UNAVAILABLE, f"No reply from orbit: {letter.miss}"), reply_to=asked)
        else:
            reply = (
                Message(answer.error, reply_to=asked)
                if answer.error
                else Message(from_bytes(answer.data), reply_to=asked)
            )
        letter.answer = None  # A fleet's replies may be large, and the app now has its own copy.
        set_message_id(reply.metadata, str(next(self._numbers)))
        return reply

    @contextmanager
    def _running(self) -> Iterator[None]:
        """The app must not catch a failure of ours and carry on."""
        with self._lock:
            if self.stopped:
                raise RunNotRunningException
            try:
                yield
            except BaseException as error:
                if not (self.stopped or isinstance(error, RunNotRunningException)):
                    self.failure = RunError(str(error)) if isinstance(error, InputError) else error
                self.stopped = True
                raise RunNotRunningException from error
