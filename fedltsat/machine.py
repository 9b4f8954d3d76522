"""What this process asks of its machine: cores, an end with its parent, and a quick import of PyTorch."""

import ctypes
import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_PR_SET_PDEATHSIG = 1


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def end_with_parent(by: int = signal.SIGTERM) -> None:
    """Ask Linux to send this signal when the parent dies, even by SIGKILL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, by)


@contextmanager
def importing_torch() -> Iterator[None]:
    """Keep the garbage collector away from the objects of the imports within, unless PyTorch is already there.

    They live as long as the process does. Searching them as they are made, and again at exit, takes over a second.
    """
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
