"""A checkpoint's large arrays, in a file each. A file is named after its content, so it is written only once."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedltsat.files.atomic import replacing
from fedltsat.link.storage import Kept, StoredVector, active_folder, content_name, link_or_copy

_NAME = re.compile(r"[0-9a-f]{32}\.(bool|u?int(8|16|32|64)|float(16|32|64))")


class ArrayFiles:
    """The files that one checkpoint is being written to, or read from."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._used: set[str] = set()

    def add(self, array: NDArray[Any] | StoredVector) -> str:
        name = array.path.name if isinstance(array, StoredVector) else content_name(array)
        if not (self.folder / name).exists():
            with replacing(self.folder / name) as temporary:
                if isinstance(array, StoredVector):
                    temporary.unlink(missing_ok=True)
                    link_or_copy(array.path, temporary)
                else:
                    temporary.write_bytes(array.data)
        self._used.add(name)
        return name

    def commit(self) -> None:
        """Put the files' names on disk, before a checkpoint refers to them."""
        if self._used and os.name == "posix":
            handle = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)

    def remove_others(self) -> None:
        for path in self.folder.glob("*"):
            if path.name not in self._used and _NAME.search(path.name):
                path.unlink()

    def array(self, name: str) -> NDArray[Any]:
        """Raises OSError if the file is not as it was written."""
        if not _NAME.fullmatch(name):
            raise OSError(f"{name!r} is not the name of an array")
        array = np.fromfile(self.folder / name, name.partition(".")[2])
        if content_name(array) != name:
            raise OSError(f"{self.folder.name}/{name} has changed")
        self._used.add(name)
        return array

    def vector(self, name: str) -> Kept:
        """It stays in its file if the run keeps vectors in files."""
        if (folder := active_folder()) is None:
            return self.array(name)
        if name not in self._used:
            self.array(name)
        return folder.adopt(self.folder / name)
