"""One image file as an array of bands, with its values as they were stored."""

import io
import itertools
import logging
import math
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

from fedltsat.errors import InputError, log

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffPage

MAX_PIXELS = 64_000_000
MAX_VALUES = 4 * MAX_PIXELS
MAX_BANDS = 512
MAX_PAGES = 8_192

_PNG = b"\x89PNG\r\n\x1a\n"
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GDAL_NODATA, _ORIENTATION = 42113, 274
_GREY, _RGB, _JPEG = 1, 2, (6, 7)  # TIFF's codes for what samples mean, and for their compression.

Storage = Literal["8-bit", "integer", "float"]


class Header(NamedTuple):
    """What a file holds. An 8-bit picture has three bands, be it grey, of a palette or transparent."""

    bands: int
    storage: Storage
    alpha: bool = False  # The last band is marked as transparency, which near infrared often is by mistake.


PICTURE = Header(3, "8-bit")


class Raster(NamedTuple):
    """`values` is by row, column and band: bytes, or float32 with NaN where there is no data."""

    values: NDArray[Any]
    storage: Storage


def read_header(file: IO[bytes], place: str) -> Header:
    """Decodes no pixel."""
    with _reading(place):
        start = file.read(26)
        file.seek(0)
        if start.startswith(_TIFF):
            with _open_tiff(file) as tiff:
                return _Tiff(tiff, place).header
        return _png_header(start, place)


def read_raster(data: bytes, place: str) -> Raster:
    with _reading(place):
        if data.startswith(_TIFF):
            with _open_tiff(io.BytesIO(data)) as file:
                if not (tiff := _Tiff(file, place)).is_for_pillow:
                    return Raster(tiff.values(), tiff.header.storage)
        elif (header := _png_header(data, place)) != PICTURE:
            from imagecodecs import png_decode  # Pillow would drop the low byte of each colour.

            Image.open(io.BytesIO(data)).verify()
            return Raster(np.atleast_3d(png_decode(data))[..., : header.bands].astype(np.float32), "integer")
        return Raster(_picture(data, place), "8-bit")


def _picture(data: bytes, place: str) -> NDArray[np.uint8]:
    image: Image.Image = Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "TIFF", "BMP", "GIF", "WEBP"))
    _check_size(place, image.width * image.height, 1)
    if "exif" in image.info:
        image = ImageOps.exif_transpose(image)
    return np.asarray(image if image.mode == "RGB" else image.convert("RGB"))


def _png_header(start: bytes, place: str) -> Header:
    if not start.startswith(_PNG):
        return PICTURE
    width, height, bits, colour = struct.unpack(">16xIIBB", start[:26])
    _check_size(place, width * height, 1)
    return Header(3 if colour & 2 else 1, "integer") if bits == 16 else PICTURE


class _Tiff:
    """The bands of a TIFF: the samples of its first page, or its pages. Overviews and thumbnails are passed over."""

    def __init__(self, file: "TiffFile", place: str) -> None:
        self.file, self.place = file, place
        every = [page.aspage() for page in itertools.islice(file.pages, MAX_PAGES + 1)]
        if len(every) > MAX_PAGES:
            raise InputError(f"{place} is past the limit of {MAX_PAGES:,} pages.")
        full = [page for page in every if not page.is_reduced]
        self.first = first = next((page for page in full if not page.is_mask), every[0])
        self.pages = [page for page in full if (page.shape, page.dtype) == (first.shape, first.dtype)] or [first]
        self.masks = [page for page in full if page.is_mask and page.shape == (first.imagelength, first.imagewidth)]
        if first.dtype is None or first.dtype.kind not in "buif" or first.imagedepth != 1:
            raise InputError(f"{place} is no flat image of real numbers. If it is complex, save its magnitude.")

        height, width, samples = first.imagelength, first.imagewidth, first.samplesperpixel
        eight_bit = first.dtype.kind in "bu" and first.dtype.itemsize == 1
        alpha = samples > 1 and bool(first.extrasamples) and first.extrasamples[-1] != 0
        # Pillow knows palettes, inks, packed bits and turned pictures.
        self.is_for_pillow = eight_bit and (
            first.photometric not in (_GREY, _RGB)
            or first.bitspersample < 8
            or (samples == 2 and alpha)
            or (samples in (1, 3) and (first.compression in _JPEG or first.tags.valueof(_ORIENTATION, 1) != 1))
        )
        if len(self.pages) > 1 and (samples > 1 or self.is_for_pillow):
            log.warning("Some TIFF files hold several images. Only the first of each is read.")
            self.pages = [first]
        # Given an array by row, column and band, and no more, tifffile writes a page for each row.
        count = len(self.pages)
        self.page_is_row = count > 1 and file.is_shaped and (width < min(count, height) or count == height != width)
        pixels, bands = (count * height, width) if self.page_is_row else (height * width, count * samples)
        _check_size(place, pixels, bands)
        for page in [*self.pages, *self.masks]:
            _check_size(place, math.prod(page.chunks) // samples, samples)

        storage: Storage = "8-bit" if eight_bit else "float" if first.dtype.kind == "f" else "integer"
        is_picture = self.is_for_pillow or (eight_bit and bands == 1)
        self.header = PICTURE if is_picture else Header(bands, storage, alpha)

    def values(self) -> NDArray[Any]:
        stored = np.concatenate([self._samples(page) for page in self.pages], axis=2)
        stored = stored.transpose(2, 0, 1) if self.page_is_row else stored
        if self.header == PICTURE:
            return np.broadcast_to(stored, (*stored.shape[:2], 3))
        values = stored.astype(np.float32)
        values[~np.isfinite(values)] = np.nan
        if text := self.first.tags.valueof(_GDAL_NODATA, "").strip():
            values[values == np.float32(text.replace(",", "."))] = np.nan
        for mask in self.masks[:1]:
            values[self._samples(mask)[..., 0] == 0] = np.nan
        return stored if self.header.storage == "8-bit" and not np.isnan(values).any() else values

    def _samples(self, page: "TiffPage") -> NDArray[Any]:
        """By row, column and sample. tifffile would fill in what a file lacks."""
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if len(page.dataoffsets) < math.prod(page.chunked) or max(ends) > self.file.filehandle.size:
            raise ValueError("it is cut short")
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        return planes.transpose(1, 2, 0, 3).reshape(page.imagelength, page.imagewidth, -1)


def _open_tiff(file: IO[bytes]) -> "TiffFile":
    from tifffile import TiffFile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # It remarks on odd metadata, which is not used.
    return TiffFile(file, name="image.tif", is_ome=False)


def _check_size(place: str, pixels: int, bands: int) -> None:
    if pixels > MAX_PIXELS or pixels * bands > MAX_VALUES or bands > MAX_BANDS:
        raise _too_large(place)
    if not pixels * bands:
        raise ValueError("it has no pixels")


def _too_large(place: str) -> InputError:
    return InputError(
        f"{place} is past the limit of {MAX_PIXELS // 10**6} million pixels, {MAX_BANDS} bands,"
        f" or {MAX_VALUES // 10**6} million values in all. Cut it into tiles."
    )


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # Pillow remarks on odd metadata too.
            yield
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise _too_large(place) from None
    except Exception as error:  # A damaged file makes the decoders raise nearly any kind.
        plain = isinstance(error, OSError | ValueError) and not isinstance(error, UnidentifiedImageError)
        cause = str(error)[:120].rstrip(".") if plain else "it is damaged, or no image"
        raise InputError(f"{place} cannot be read: {cause}. Replace or remove it.") from None
