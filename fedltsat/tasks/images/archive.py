"""The images in a folder or a zip: listing and reading them."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fedltsat.errors import InputError
from fedltsat.files.litter import is_litter
from fedltsat.tasks.images.raster import PICTURE, Header, Raster, read_header, read_raster
from fedltsat.tasks.images.scale import Scale

MAX_FILES = 2_000_000
MAX_FILE_BYTES = 256 * 2**20
MAX_ARCHIVE_BYTES = 32 * 2**30
MANIFEST = "shares.json"  # Marks an archive that was divided before, for one node.

_JPEG = (".jpg", ".jpeg")
_SUFFIXES = (*_JPEG, ".png", ".tif", ".tiff")
_UNREADABLE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class ImageArchive:
    """`names` are the images' paths in it, sorted, so that a folder and its zip read alike. `others` is the rest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            raise InputError(f"{path}: no such file or folder.")
        self._zip, self._opened_by = None if path.is_dir() else self._open_zip(), os.getpid()
        self._members = {m.filename.replace("\\", "/"): m for m in self._zip.infolist()} if self._zip else {}
        sizes = {name: member.file_size for name, member in self._members.items() if name[-1:] != "/"}
        self.sizes = sizes = sizes if self._zip else self._walk()
        if len(sizes) > MAX_FILES or (self._zip and sum(sizes.values()) > MAX_ARCHIVE_BYTES):
            raise InputError(f"{path}: expands past the limit of {MAX_FILES:,} files or {MAX_ARCHIVE_BYTES >> 30} GB.")

        self.has_manifest = MANIFEST in sizes
        files = sorted(name for name in sizes if not any(map(_is_litter, name.split("/"))))
        self.names = [name for name in files if name.lower().endswith(_SUFFIXES)]
        self.others = [name for name in files if not name.lower().endswith(_SUFFIXES)]
        for name in self.names:
            self._check_size(name)
        if not self.names and not self.has_manifest:
            raise InputError(f"{path}: holds no class folders of JPEG, PNG or TIFF images.")

    def place(self, name: str) -> str:
        return f"{self.path}: {name}"

    def read(self, name: str) -> bytes:
        self._check_size(name)
        with self._open(name) as file:
            return file.read(self.sizes[name] + 1)

    def checksum(self, name: str) -> tuple[int, int]:
        """The file's length and CRC, which a zip has at hand."""
        if self._zip:
            return self._members[name].file_size, self._members[name].CRC
        return len(data := self.read(name)), zlib.crc32(data)

    def header(self, name: str) -> Header:
        if name.lower().endswith(_JPEG):
            return PICTURE
        with self._open(name) as file:
            return read_header(file, self.place(name))

    def raster(self, name: str) -> Raster:
        raster = read_raster(self.read(name), self.place(name))
        if name.lower().endswith(_JPEG) and (raster.values.shape[2], raster.storage) != PICTURE[:2]:
            raise InputError(f"{self.place(name)} is named as a JPEG, but is none. Give it its right ending.")
        return raster

    def decode(self, names: Sequence[str], size: int, scale: Scale) -> NDArray[Any]:
        """Square images: by image, band, row and column."""
        squares = np.empty((len(names), len(scale.bands), size, size), scale.dtype)
        for square, name in zip(squares, names, strict=True):
            square[:] = scale.square(self.raster(name), size, self.place(name))
        return squares

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        if self._zip and self._opened_by != os.getpid():  # Forked workers would share one position in the file.
            self._zip, self._opened_by = self._open_zip(), os.getpid()
        try:
            with self._zip.open(self._members[name]) if self._zip else (self.path / name).open("rb") as file:
                yield file
        except InputError:
            raise
        except _UNREADABLE as error:
            raise InputError(f"{self.place(name)} cannot be read: {error}. Replace or remove it.") from None

    def _check_size(self, name: str) -> None:
        if self.sizes[name] > MAX_FILE_BYTES:
            raise InputError(f"{self.place(name)} expands past the limit of {MAX_FILE_BYTES >> 20} MB.")

    def _open_zip(self) -> zipfile.ZipFile:
        try:
            return zipfile.ZipFile(self.path)
        except _UNREADABLE:
            raise InputError(f"{self.path}: neither a folder nor a whole zip archive.") from None

    def _walk(self) -> dict[str, int]:
        sizes = {}
        for folder, folders, files in os.walk(self.path, followlinks=True):
            folders[:] = [name for name in folders if not _is_litter(name)]
            for file in (Path(folder, name) for name in files):
                if file.is_file() or not file.exists():  # A broken link is named when it is read. A pipe would hang.
                    sizes[file.relative_to(self.path).as_posix()] = file.stat().st_size if file.exists() else 0
            if len(sizes) > MAX_FILES:
                break
        return sizes


def _is_litter(name: str) -> bool:
    """What systems leave behind, and what GDAL keeps beside an image."""
    return is_litter(name) or name.lower().endswith((".aux.xml", ".ovr", ".tfw"))
