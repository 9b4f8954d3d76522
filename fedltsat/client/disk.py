"""Satellite state in a folder, a file each, so that it outlives the process."""

import zlib
from collections.abc import Iterator, MutableMapping
from pathlib import Path

from fedltsat.errors import log
from fedltsat.files.atomic import write_atomically

_SUFFIX = ".state"


class DiskShelf(MutableMapping[str, bytes]):
    """A file holds the state and then its CRC-32. A damaged one counts as lost, and the satellite rejoins."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, key: str) -> bytes:
        path = self._path(key)
        if not path.exists():
            raise KeyError(key)
        data = path.read_bytes()
        if len(data) <= 4 or zlib.crc32(data[:-4]) != int.from_bytes(data[-4:], "little"):
            log.warning(f"{path} is damaged, so that satellite will rejoin from what the ground knows.")
            raise KeyError(key)
        return data[:-4]

    def __setitem__(self, key: str, state: bytes) -> None:
        write_atomically(self._path(key), state + zlib.crc32(state).to_bytes(4, "little"))

    def __delitem__(self, key: str) -> None:
        self._path(key).unlink()

    def __iter__(self) -> Iterator[str]:
        return (path.stem for path in sorted(self.folder.glob(f"*{_SUFFIX}")))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}{_SUFFIX}"
