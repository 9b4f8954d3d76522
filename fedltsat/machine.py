"""Making the most of this machine: its cores, and a quick import of PyTorch."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
