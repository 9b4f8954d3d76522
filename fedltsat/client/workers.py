"""Forked copies of this process, which take a part of its work. They trade plain bytes with it."""

import gc
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnProcess

from fedltsat.machine import end_with_parent, usable_cores


def free_cores() -> int:
    """1 in a spawned process, as in a study, whose runs already fill the cores."""
    return 1 if isinstance(multiprocessing.current_process(), SpawnProcess) else usable_cores()


class Workers:
    """Each applies `serve` to the requests that it is sent. One that fails ends them all, and `broken` is set."""

    def __init__(self, serve: Callable[[bytes], bytes]) -> None:
        self.serve, self.broken = serve, False
        self._pipes: dict[int, Connection] = {}  # By process id.

    def send(self, requests: Sequence[bytes]) -> None:
        try:
            while len(self._pipes) < len(requests):
                self._fork()
            for pipe, request in zip(self._pipes.values(), requests, strict=False):
                pipe.send_bytes(request)
        except OSError:
            self._break()

    def receive(self, count: int) -> list[bytes]:
        """The answers to the last requests, or none."""
        try:
            return [pipe.recv_bytes() for pipe in list(self._pipes.values())[:count]]
        except (OSError, EOFError):
            self._break()
            return []

    def close(self) -> None:
        while self._pipes:
            process, pipe = self._pipes.popitem()
            pipe.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)

    def _break(self) -> None:
        self.broken = True
        self.close()

    def _fork(self) -> None:
        ours, theirs = multiprocessing.Pipe()
        with warnings.catch_warnings(action="ignore"):  # Python warns of other threads, such as a progress bar's.
            process = os.fork()
        if process:
            theirs.close()
            self._pipes[process] = ours
            return
        try:
            ours.close()
            end_with_parent(signal.SIGKILL)  # Or it would hold the folder's lock.
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
            sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # Their stand-ins may hold those threads' locks.
            gc.freeze()
            while True:
                theirs.send_bytes(self.serve(theirs.recv_bytes()))
        finally:
            os._exit(0)
