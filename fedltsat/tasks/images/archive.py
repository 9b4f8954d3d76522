"""The images in a folder or a zip: listing, reading and decoding them."""

import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

from fedltsat.errors import InputError, listing, log

MAX_FILES = 2_000_000
MAX_FILE_BYTES = 256 * 2**20
MAX_ARCHIVE_BYTES = 32 * 2**30
MAX_PIXELS = 64_000_000
MANIFEST = "shares.json"  # Marks an album that was divided before, for one node.

_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff")
_LITTER = ("__macosx", "thumbs.db", "desktop.ini")
_UNREADABLE = (OSError, ValueError, SyntaxError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


class ImageArchive:
    """`names` are paths inside the album, sorted, so that a folder and its zip read alike."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            raise InputError(f"{path}: no such file or folder.")
        self._archive = None if path.is_dir() else self._open_zip()
        self._members = {m.filename.replace("\\", "/"): m for m in self._archive.infolist()} if self._archive else {}
        sizes = {name: member.file_size for name, member in self._members.items() if name[-1:] != "/"}
        sizes = sizes if self._archive else self._walk()
        if len(sizes) > MAX_FILES or (self._archive and sum(sizes.values()) > MAX_ARCHIVE_BYTES):
            raise InputError(f"{path}: expands past the limit of {MAX_FILES:,} files or {MAX_ARCHIVE_BYTES >> 30} GB.")

        self.has_manifest = MANIFEST in sizes
        files = sorted(name for name in sizes if not any(map(_is_litter, name.split("/"))))
        self.names = [name for name in files if name.lower().endswith(_SUFFIXES) and "/" in name]
        if oversize := [name for name in [*self.names, MANIFEST] if sizes.get(name, 0) > MAX_FILE_BYTES]:
            raise InputError(f"{path}: {oversize[0]} expands past the limit of {MAX_FILE_BYTES >> 20} MB.")
        if not self.names and not self.has_manifest:
            raise InputError(f"{path}: holds no class folders of JPEG, PNG or TIFF images.")
        if others := sorted(set(files) - {*self.names, MANIFEST}):
            log.warning(
                f"{path}: ignored, as they are not JPEG, PNG or TIFF images in a class folder: {listing(others, 3)}."
            )

    def read(self, name: str) -> bytes:
        return self._archive.read(self._members[name]) if self._archive else (self.path / name).read_bytes()

    def decode(self, names: Sequence[str], size: int) -> NDArray[np.uint8]:
        """Square RGB images: by image, row, column and colour."""
        pixels = np.empty((len(names), size, size, 3), np.uint8)
        too_large = f"is past the limit of {MAX_PIXELS // 10**6} million pixels"
        with warnings.catch_warnings(action="ignore"):  # Pillow remarks on odd metadata, which is not used.
            for row, name in zip(pixels, names, strict=True):
                try:
                    image = Image.open(io.BytesIO(self.read(name)))
                    if image.width * image.height > MAX_PIXELS:
                        raise Image.DecompressionBombError
                    row[:] = _square_rgb(image, size)
                except Image.DecompressionBombError:
                    raise InputError(f"{self.path}: {name} {too_large}.") from None
                except _UNREADABLE as error:
                    cause = "it is damaged, or no image" if isinstance(error, UnidentifiedImageError) else error
                    raise InputError(f"{self.path}: {name} cannot be read: {cause}. Replace or remove it.") from None
        return pixels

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
                sizes[file.relative_to(self.path).as_posix()] = file.stat().st_size if file.exists() else 0
            if len(sizes) > MAX_FILES:
                break
        return sizes


def _is_litter(name: str) -> bool:
    return name.lower() in _LITTER or (name.startswith(".") and name != ".")


def _square_rgb(image: Image.Image, size: int) -> NDArray[np.uint8]:
    if "exif" in image.info:
        image = ImageOps.exif_transpose(image)
    if image.mode.startswith(("I", "F")):
        # Pillow would clip these at 255. Integers are taken to span 16 bits, and floats to span 0 to 1.
        values = np.nan_to_num(np.asarray(image, np.float32))
        scale = 1 / 257 if image.mode != "F" else 255 if values.max() <= 1 else 1
        image = Image.fromarray((values * scale).round().clip(0, 255).astype(np.uint8))
    if image.mode != "RGB":
        image = image.convert("RGB")
    return np.asarray(image if image.size == (size, size) else image.resize((size, size), Image.Resampling.BILINEAR))
