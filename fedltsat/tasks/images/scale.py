"""Which bands a model sees, and the stored values that stand for 0 and 1 in each."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fedltsat.errors import InputError
from fedltsat.tasks.images.raster import MAX_BANDS, Raster, Storage

Range = tuple[float, float]
BYTE: Range = (0, 255)
FULL = "full"
FULL_SCALE: dict[Storage, float] = {"8-bit": 255, "integer": 65535, "float": 1}

_NUMBER = r"([-+]?(?:\d{1,40}(?:\.\d{1,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,2})?)"


@dataclass(frozen=True)
class Scale:
    """One for a whole data set. The default is that of 8-bit pictures."""

    bands: tuple[int, ...] = (1, 2, 3)  # Counted from 1, as GDAL counts them.
    ranges: tuple[Range, ...] = (BYTE,) * 3
    full: bool = False  # Every image is first made an 8-bit picture, from the full range of its type.

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """What scaled images are held in. Its greatest value stands for 1."""
        return np.dtype(np.uint8 if set(self.ranges) == {BYTE} else np.uint16)

    def settings(self) -> dict[str, str]:
        """What says all of this in a scenario. 8-bit pictures need nothing said."""
        if self == Scale():
            return {}
        ranges = self.ranges[:1] if len(set(self.ranges)) == 1 else self.ranges
        spelled = FULL if self.full else ", ".join(f"{low:.12g}..{high:.12g}" for low, high in ranges)
        return {"task.bands": ",".join(map(str, self.bands)), "task.range": spelled}

    def square(self, raster: Raster, size: int, place: str) -> NDArray[Any]:
        """The image by band, row and column. No data counts as the low end of the range."""
        values = raster.values
        if self.full and raster.storage != "8-bit":
            values = values * np.float32(255 / FULL_SCALE[raster.storage])
            values = np.nan_to_num(values).round().clip(0, 255).astype(np.uint8)
            values = values.repeat(3, axis=2) if values.shape[2] == 1 else values
        if values.shape[2] < max(self.bands):
            raise InputError(f"{place} has {values.shape[2]} bands, so it has no band {max(self.bands)}.")

        planes = values.transpose(2, 0, 1)[[band - 1 for band in self.bands]]
        if planes.dtype == self.dtype:
            return _resized(planes, size)
        low, high = np.array(self.ranges, np.float32).T[..., None, None]
        with np.errstate(over="ignore"):
            shares = np.nan_to_num((planes - low) / (high - low)).clip(0, 1)
        return np.asarray(np.rint(_resized(shares, size) * np.iinfo(self.dtype).max), self.dtype)

    def to_unit(self, squares: NDArray[Any]) -> NDArray[np.float32]:
        values = squares.astype(np.float32, order="C")
        values *= np.float32(1 / np.iinfo(self.dtype).max)
        return values


def parse_bands(text: str) -> tuple[int, ...]:
    """From `4,3,2`, or with spans, as in `2..4,8`."""
    bands: list[int] = []
    for part in re.split(r"\s*[,;]\s*|\s+", text.strip("[]() "))[: MAX_BANDS + 1]:
        span = re.fullmatch(r"(\d{1,4})(?:(?:\.\.|-)(\d{1,4}))?", part)
        if not span or not 1 <= int(span[1]) <= int(span[2] or span[1]):
            raise InputError(f"task.bands is {text[:60]!r}, but must be places in the file, from 1, as in 4,3,2.")
        bands += range(int(span[1]), int(span[2] or span[1]) + 1)
        if len(bands) > MAX_BANDS:
            raise InputError(f"task.bands names more than the limit of {MAX_BANDS} bands.")
    return tuple(bands)


def parse_ranges(text: str, bands: int) -> tuple[Range, ...]:
    """From `0..3000` for every band, or from one such range for each."""
    ranges = []
    for part in re.split(r"[,;]", text.replace("\u2212", "-")):
        ends = re.fullmatch(rf"{_NUMBER} ?\.\. ?{_NUMBER}", part.strip())
        low, high = map(float, ends.groups()) if ends else (math.nan, math.nan)
        if not (-1e38 < low < high < 1e38 and np.float32(low) < np.float32(high)):
            raise InputError(
                f"task.range is {text[:60]!r}, but must be LOW..HIGH, as in 0..3000 or -25..0,"
                f" or one for each band with commas between, or {FULL}."
            )
        ranges.append((low, high))
    if len(ranges) not in (1, bands):
        raise InputError(
            f"task.range has {len(ranges)} ranges, but {bands} bands are read. Give one, or one for each, or none."
        )
    return tuple(ranges * (bands // len(ranges)))


def given_scale(bands: tuple[int, ...], text: str) -> Scale:
    full = text.strip().lower() == FULL
    return Scale(bands, (BYTE,) * len(bands) if full else parse_ranges(text, len(bands)), full)


def _resized(planes: NDArray[Any], size: int) -> NDArray[Any]:
    if planes.shape[1:] == (size, size):
        return planes
    resized = (Image.fromarray(plane).resize((size, size), Image.Resampling.BILINEAR) for plane in planes)
    return np.stack([np.asarray(plane) for plane in resized])
