"""Finding a data set's scale, from every file's header and a sample of the training images' pixels."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fedltsat.errors import InputError, listing, log
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.raster import Header, Storage
from fedltsat.tasks.images.scale import BYTE, FULL, FULL_SCALE, Range, Scale, given_scale, parse_bands

SAMPLED_IMAGES = 500
SAMPLED_VALUES = 4_000_000
# A range that clips more of a band than this share is remarked on, and so is one of which the band fills less.
REMARKABLE_SHARE = 0.05


class Survey:
    """`bands` is known from the headers alone, nearly always, so that the memory needed is known before decoding."""

    def __init__(self, archive: ImageArchive, names: Sequence[str], training: Sequence[str], options: Images) -> None:
        self.archive, self.options = archive, options
        self.examples: dict[Header, str] = {}  # A file of each kind.
        headers = {name: archive.header(name) for name in names}
        for name, header in headers.items():
            self.examples.setdefault(header, name)
        self.storages: dict[Storage, str] = {header.storage: name for header, name in self.examples.items()}
        ordered = sorted(training or names)
        spread = np.random.default_rng(0).permutation(len(ordered))[:SAMPLED_IMAGES]
        self.sampled = list(dict.fromkeys([*(ordered[at] for at in spread), *self._rare(headers, ordered)]))
        self.full = (options.range or "").strip().lower() == FULL or (
            "8-bit" in self.storages and len(self.storages) > 1 and not options.range
        )
        self.bands = self._bands()

    @property
    def bytes_in_a_value(self) -> int:
        if self.options.range:
            return given_scale(self.bands, self.options.range).dtype.itemsize
        return 1 if "8-bit" in self.storages else 2

    def scale(self) -> Scale:
        """The user's, checked against the data, or else one derived from the data."""
        if self.full:
            self._check_full()
            return given_scale(self.bands, FULL)
        if not self.options.range and set(self.storages) <= {"8-bit"}:
            return Scale(self.bands, (BYTE,) * len(self.bands))
        self._check_alike()
        columns = np.concatenate(list(self._samples.values())).T
        valid = [column[~np.isnan(column)].astype(np.float64) for column in columns]
        if self.options.range:
            scale = given_scale(self.bands, self.options.range)
        else:
            scale = Scale(self.bands, tuple(map(robust_range, valid)))
        self._remark_on(scale, valid, float(np.isnan(columns).mean()))
        return scale

    def _rare(self, headers: dict[str, Header], ordered: Sequence[str]) -> list[str]:
        """A file of each kind is sampled, from the training images where they have one."""
        return list((self.examples | {headers[name]: name for name in ordered}).values())

    def _bands(self) -> tuple[int, ...]:
        counts = {header.bands: name for header, name in self.examples.items()}
        if self.full:
            if odd := [header for header in self.examples if header.bands - header.alpha not in (1, 3)]:
                raise (
                    self._mixed()
                    if not self.options.range
                    else InputError(
                        f"task.range={FULL} is for grey and RGB, but {self.examples[odd[0]]} has {odd[0].bands} bands."
                    )
                )
            counts = {3: next(iter(counts.values()))}
        if self.options.bands:
            bands = parse_bands(self.options.bands)
            if max(bands) > min(counts):
                raise InputError(
                    f"task.bands names band {max(bands)}, but {self.archive.place(counts[min(counts)])}"
                    f" has {min(counts)}. They are counted from 1."
                )
            if len(counts) > 1:
                log.warning(f"{self._differing(counts)} task.bands takes the same places in each.")
            return bands
        if not self.full and (marked := [name for header, name in self.examples.items() if header.alpha]):
            if self._is_transparency(marked):
                counts = {header.bands - header.alpha: name for header, name in self.examples.items()}
            else:
                log.warning(
                    f"{self.archive.path}: the last band is marked as transparency, but looks like data, so it is"
                    " read. task.bands can leave it out."
                )
        if len(counts) > 1:
            raise InputError(f"{self._differing(counts)} Save them alike, or choose with task.bands.")
        return tuple(range(1, min(counts) + 1))

    def _is_transparency(self, marked: list[str]) -> bool:
        """Transparency is nearly everywhere all or nothing."""
        names = [name for name in self.sampled[:20] if self.archive.header(name).alpha] + marked
        last = np.concatenate([self._pixels(name, 1000)[:, -1] for name in names])
        return bool((np.isin(last, (0, 1, 255, 65535)) | np.isnan(last)).mean() > 0.8)

    def _differing(self, counts: dict[int, str]) -> str:
        found = listing((f"{name} has {count}" for count, name in counts.items()), 3)
        return f"{self.archive.path}: the images differ in their number of bands: {found}."

    @cached_property
    def _samples(self) -> dict[Storage, NDArray[np.float32]]:
        """By pixel and band. Every image counts the same, whatever its size."""
        each = min(4096, SAMPLED_VALUES // (len(self.sampled) * len(self.bands)))
        found: dict[Storage, list[NDArray[np.float32]]] = {}
        for name in self.sampled:
            pixels = self._pixels(name, each)
            chosen = pixels.take([band - 1 for band in self.bands], axis=1, mode="clip")  # Grey stands for any colour.
            found.setdefault(self.archive.header(name).storage, []).append(chosen)
        return {storage: np.concatenate(parts) for storage, parts in found.items()}

    def _pixels(self, name: str, count: int) -> NDArray[np.float32]:
        values = self.archive.raster(name).values
        places = np.resize(
            np.random.default_rng(0).choice(pixels := values[..., 0].size, min(count, pixels), False), count
        )
        return np.asarray(values[np.unravel_index(places, values.shape[:2])], np.float32)

    def _brightest(self) -> dict[Storage, float]:
        valid = {storage: values[~np.isnan(values)] for storage, values in self._samples.items()}
        return {storage: float(np.quantile(np.abs(values), 0.9)) for storage, values in valid.items() if values.size}

    def _check_alike(self) -> None:
        """Counts and reflectances from 0 to 1 cannot share a scale."""
        if len(self.storages) > 1 and (tops := self._brightest().values()) and max(tops) > 8 * min(tops):
            raise self._mixed()

    def _check_full(self) -> None:
        odd = [
            kind
            for kind, top in self._brightest().items()
            if kind != "8-bit" and not 1 / 8 < top / FULL_SCALE[kind] <= 1
        ]
        if not self.options.range:
            if odd:
                raise self._mixed()
            log.warning(f"{self._kinds()} Each is scaled from the full range of its type.")
        elif odd:
            log.warning(
                f"task.range={FULL} takes {odd[0]} images to span 0..{FULL_SCALE[odd[0]]}, which these are far from."
                " Leave it out, and a range is found."
            )

    def _kinds(self) -> str:
        found = listing(f"{name} is {storage}" for storage, name in self.storages.items())
        return f"{self.archive.path}: the images are stored in different ways: {found}."

    def _mixed(self) -> InputError:
        return InputError(f"{self._kinds()} No one scale fits them all. Save them alike, or remove the odd ones.")

    def _remark_on(self, scale: Scale, valid: list[NDArray[np.float64]], missing: float) -> None:
        path, clipped, faint, flat = self.archive.path, {}, [], []
        for band, (low, high), values in zip(scale.bands, scale.ranges, valid, strict=True):
            if not values.size or values.min() == values.max():
                flat.append(band)
                continue
            if (share := float(((values < low) | (values > high)).mean())) > REMARKABLE_SHARE / 5:
                clipped[band] = share
            least, most = robust_range(values)
            if most - least < REMARKABLE_SHARE * (high - low):
                faint.append(band)
        if missing == 1:
            raise InputError(f"{path}: the images hold nothing but no-data pixels.")
        if missing:
            log.warning(
                f"{path}: about {100 * missing:.2g}% of the values are no-data, and count as the range's low end."
            )
        if flat:
            log.warning(f"{path}: band {listing(flat)} is the same everywhere, so nothing can be learned from it.")
        if clipped:
            log.warning(
                f"{path}: up to {max(clipped.values()):.0%} of band {listing(clipped)} lies outside task.range"
                f" ({scale.settings().get('task.range', '0..255')[:80]}), and is clipped."
            )
        if faint:
            log.warning(
                f"{path}: band {listing(faint)} fills less than {REMARKABLE_SHARE:.0%} of task.range, so little will"
                " be learned from it. Leave task.range out, and one is found."
            )


def robust_range(values: NDArray[np.float64]) -> Range:
    """Round numbers around all but a thousandth at each end. Hot pixels and unmarked fill values do not stretch it."""
    if not values.size:
        return 0, 1
    values = _without_fill(values)
    least, low, high, most = np.quantile(values, [0.001, 0.02, 0.98, 0.999]).tolist()
    if spread := high - low:
        low, high = max(least, low - spread), min(most, high + spread)
    else:
        low, high = float(values.min()), float(values.max())
    if 0 <= low <= high / 3 or 0 < low == high:
        low = 0  # Black stays black, so that the ratios between bands keep their meaning.
    high = high if high > low else low + max(1, abs(low))
    step = 10.0 ** math.floor(math.log10(max(high - low, 1e-4 * max(abs(low), abs(high)), 1e-30)) - 2)
    low, high = np.clip([math.floor(low / step) * step, math.ceil(high / step) * step], -9e37, 9e37)
    return float(f"{low:.9g}"), float(f"{high:.9g}")


def _without_fill(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """A fill value, such as -9999, is an extreme that lies further from the rest than they do from each other."""
    for sign in (1, -1):
        inner = values[(values > values.min()) & (values < values.max())]
        extreme = (sign * values).min()
        if inner.size:
            near, far = np.quantile(sign * inner, [0.02, 0.98])
            if near - extreme > 4 * (far - near) > 0:
                values = values[sign * values != extreme]
    return values
