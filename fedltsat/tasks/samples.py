"""The logistic task's data, generated or read from an `.npz`. Only the products b·a of label and features matter."""

import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fedltsat.errors import InputError
from fedltsat.link.compressors import Vector
from fedltsat.settings.sections.tasks import Logistic

MAX_DATA_BYTES = 16 * 2**30
CACHE_LINE_BYTES = 64
MAX_FEATURES = 5_000  # Newton's method holds a square matrix of this side.


@dataclass(eq=False)
class Samples:
    """Makes or reads a satellite's samples when they are first asked for, so a node holds only its own."""

    satellites: int
    per_satellite: int
    features: int
    make: Callable[[int], Vector]
    _held: dict[int, Vector] = field(default_factory=dict)
    _optima: dict[tuple[tuple[int, ...], float], Vector] = field(default_factory=dict)

    def signed(self, share: int) -> Vector:
        if share not in self._held:
            self._held[share] = _by_columns(self.make(share))
        return self._held[share]

    @cached_property
    def greatest_variance(self) -> float:
        """The greatest eigenvalue of any satellite's AᵀA/m."""
        tall = self.per_satellite >= self.features
        grams = (part.mT @ part if tall else part @ part.mT for part in self._parts(range(self.satellites)))
        return max(float(torch.linalg.eigvalsh(gram).max()) for gram in grams) / self.per_satellite

    def optimum(self, shares: tuple[int, ...], weight_decay: float) -> Vector:
        """Newton's method, until its steps are down to rounding."""
        if (shares, weight_decay) not in self._optima:
            x, decay, last = torch.zeros(self.features, dtype=torch.float64), weight_decay * len(shares), np.inf
            for _ in range(200):
                gradient, hessian = decay * x, decay * torch.eye(self.features, dtype=torch.float64)
                for part in self._parts(shares):
                    rows = part.flatten(0, 1)
                    doubts = torch.sigmoid(-rows @ x)
                    gradient -= doubts @ rows / self.per_satellite
                    hessian += (rows.T * (doubts * (1 - doubts) / self.per_satellite)) @ rows
                step = torch.linalg.solve(hessian, gradient)
                x -= step
                if last < 1e-9 * (1 + float(x.norm())):  # Convergence is quadratic, so this step was exact.
                    break
                last = float(step.norm())
            self._optima[shares, weight_decay] = x.numpy()
        return self._optima[shares, weight_decay]

    def _parts(self, shares: Sequence[int]) -> Iterator[Tensor]:
        count = max(1, 2**18 // (self.per_satellite * self.features))
        for at in range(0, len(shares), count):
            yield torch.from_numpy(np.stack([self.signed(share) for share in shares[at : at + count]]))


def generated(options: Logistic, satellites: int, seed: int) -> Samples:
    """Standard normal features and true weights, with labels drawn from the logistic model."""
    _check_size("task.samples, task.features", satellites, options.samples, options.features)
    common = np.random.default_rng([seed, 0]).standard_normal(options.features)

    def make(share: int) -> Vector:
        random = np.random.default_rng([seed, 1, share])
        features = random.standard_normal((options.samples, options.features))
        truth = common + options.heterogeneity * random.standard_normal(options.features)
        positive = (features * truth).sum(axis=1) + random.logistic(size=options.samples) > 0
        return features * np.where(positive, 1.0, -1.0)[:, None]

    return Samples(satellites, options.samples, options.features, make)


def from_file(path: Path, satellites: int) -> Samples:
    """An `.npz` of every satellite's samples, or of those that its `shares` array lists."""
    arrays = _read_npz(path)
    features, labels = arrays["features"], arrays["labels"]
    if features.ndim != 3 or labels.shape != features.shape[:2] or 0 in features.shape[1:]:
        raise InputError(
            f"{path}: features {features.shape} and labels {labels.shape} must have shapes (N, m, n) and (N, m)."
        )
    if "shares" not in arrays and len(features) != satellites:
        raise InputError(f"{path}: holds data for {len(features)} satellites, but the constellation has {satellites}.")
    if not np.isfinite(features).all():
        raise InputError(f"{path}: features{np.argwhere(~np.isfinite(features))[0].tolist()} is not a finite number.")
    if len(odd := np.argwhere(np.abs(labels) != 1)):
        raise InputError(f"{path}: labels{odd[0].tolist()} is {labels[tuple(odd[0])]}, but labels must be -1 or 1.")
    _check_size(str(path), *features.shape)
    rows = {int(share): row for row, share in enumerate(arrays.get("shares", range(satellites)))}

    def make(share: int) -> Vector:
        if share not in rows:
            raise InputError(f"{path}: does not hold share {share}. Is this another node's data?")
        return np.asarray(features[rows[share]] * labels[rows[share], :, None].astype(np.float64))

    return Samples(satellites, features.shape[1], features.shape[2], make)


def export_shares(source: Path, shares: Sequence[int], target: Path) -> None:
    """Write an `.npz` that holds only these satellites' samples."""
    arrays, rows = _read_npz(source), list(shares)
    with target.open("wb") as file:
        np.savez(file, features=arrays["features"][rows], labels=arrays["labels"][rows], shares=np.array(rows))


def _by_columns(matrix: Vector) -> Vector:
    """A float64 copy that starts on a cache line and is stored by columns, which BLAS multiplies a fifth faster."""
    room = np.empty(matrix.size + CACHE_LINE_BYTES // 8)
    first = -room.ctypes.data % CACHE_LINE_BYTES // 8
    copy = room[first : first + matrix.size].reshape(matrix.shape, order="F")
    copy[:] = matrix
    return copy


def _read_npz(path: Path) -> dict[str, NDArray[Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_DATA_BYTES:
                raise InputError(f"{path}: expands past the limit of {MAX_DATA_BYTES >> 30} GB.")
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: file[name] for name in ("features", "labels", "shares") if name in file}
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not an .npz of plain numbers: {error}.") from None
    for name in ("features", "labels"):
        if name not in arrays or arrays[name].dtype.kind not in "biuf":
            raise InputError(f"{path}: needs an array of numbers called {name}.")
    return arrays


def _check_size(place: str, satellites: int, samples: int, features: int) -> None:
    if features > MAX_FEATURES or 8 * satellites * samples * features > MAX_DATA_BYTES:
        raise InputError(
            f"{place}: {satellites} × {samples} × {features} numbers are past the limit"
            f" of {MAX_DATA_BYTES >> 30} GB or {MAX_FEATURES:,} features."
        )
