"""A backbone's features of a whole data set, computed once and kept on disk."""

import hashlib
import os
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import torch
from filelock import FileLock
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from fedltsat.errors import log
from fedltsat.files.atomic import write_atomically
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.backbone import Backbone

FORMAT = 1  # Part of every key. Raise it when the same images and model would give other features.
IMAGES_IN_A_FILE = 512
PIXELS_AT_ONCE = 32 * 64**2
PLAIN_SILENCE_SECONDS = 30.0

Pixels = Callable[[Sequence[str]], Tensor]  # From names to images with values from 0 to 1.


def cache_folder() -> Path:
    own, shared = os.environ.get("FEDLTSAT_CACHE"), os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(own or Path(shared, "fedltsat"), "features")


def features_of(
    archive: ImageArchive, names: Sequence[str], backbone: Backbone, pixels: Pixels, size: int, scale: str
) -> Tensor:
    """A row for each name. They are kept in parts, so an interrupted run loses little, and runs share the work."""
    parts = []
    with ExitStack() as stack:
        advance = None
        for at in range(0, len(names), IMAGES_IN_A_FILE):
            part = names[at : at + IMAGES_IN_A_FILE]
            key = [FORMAT, backbone.digest.hex(), size, scale, [archive.checksum(name) for name in part]]
            path = cache_folder() / f"{hashlib.sha256(str(key).encode()).hexdigest()[:32]}.safetensors"
            with _alone_at(path):
                if (rows := _read(path, len(part))) is None:
                    advance = advance or stack.enter_context(_progress(len(names), at))
                    batches, step = [], max(1, PIXELS_AT_ONCE // size**2)
                    for first in range(0, len(part), step):
                        batches.append(backbone.features(pixels(part[first : first + step])))
                        advance(at + min(first + step, len(part)))
                    _write(path, rows := torch.cat(batches))
            parts.append(rows)
    return torch.cat(parts)


def _read(path: Path, count: int) -> Tensor | None:
    """None for a file that is missing or damaged, which is then made anew."""
    try:
        stored = load(path.read_bytes())
        rows = stored["features"]
        return rows if len(rows) == count and torch.equal(stored["checksum"], _checksum(rows)) else None
    except (OSError, KeyError, SafetensorError):
        return None


def _write(path: Path, rows: Tensor) -> None:
    try:
        write_atomically(path, save({"features": rows, "checksum": _checksum(rows)}))
    except OSError as error:
        log.warning(f"{path.parent}: features cannot be kept there: {error.strerror}. Set FEDLTSAT_CACHE to a folder.")


def _checksum(rows: Tensor) -> Tensor:
    return torch.tensor(zlib.crc32(rows.numpy().tobytes()))


@contextmanager
def _alone_at(path: Path) -> Iterator[None]:
    """The runs of a study wait for the one that is computing a part. A folder that takes no lock takes no file."""
    with ExitStack() as stack:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        yield


@contextmanager
def _progress(total: int, done: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a line now and then elsewhere."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

        columns = "features", MofNCompleteColumn(), BarColumn(20), TimeRemainingColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=total, completed=done)
            yield lambda done: bar.update(task, completed=done)
        return
    due = 0.0

    def advance(done: int) -> None:
        nonlocal due
        if done == total or time.monotonic() > due:
            print(f"features {done}/{total}", file=sys.stderr, flush=True)
            due = time.monotonic() + PLAIN_SILENCE_SECONDS

    yield advance
