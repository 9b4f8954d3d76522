"""The layer that is trained on a backbone's features, and the fleet's statistics that standardise them."""

import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor, nn

from fedltsat.errors import InputError
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.task import Exchange

FORMAT = 1
EXPORTED = "features"  # The folder of a node's zip that holds them.
ROWS_IN_A_FILE = 4096
COUNT_BYTES, ENDS_BYTES = 4, 8
# A feature that hardly varies is not amplified beyond this many times the usual one.
GREATEST_GAIN = 10


class Head(nn.Linear):
    """Standardises features, and gives a score for each class. `backbone` is the digest of the model that it is for."""

    mean: Tensor
    deviation: Tensor
    backbone: Tensor

    def __init__(self, classes: int, mean: Tensor, deviation: Tensor, backbone: Tensor) -> None:
        super().__init__(len(mean), classes)
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)
        for name, value in {"mean": mean, "deviation": deviation, "backbone": backbone}.items():
            self.register_buffer(name, value.clone())

    def forward(self, features: Tensor) -> Tensor:
        return super().forward((features - self.mean) / self.deviation)


@dataclass(frozen=True)
class Features:
    """A row for each image that this process holds, and what the whole fleet agreed on."""

    rows: dict[str, Tensor]
    mean: Tensor
    deviation: Tensor
    backbone: Tensor

    def of(self, names: Sequence[str]) -> Tensor:
        return torch.stack([self.rows[name] for name in names]) if names else self.mean.new_zeros(0, len(self.mean))

    @property
    def exchange(self) -> Exchange:
        """A satellite sends its count and two coded vectors, a relay sums in float32, and two coded vectors return."""
        coded = 2 * (len(self.mean) + ENDS_BYTES)
        return Exchange(COUNT_BYTES + coded, COUNT_BYTES + 2 * 4 * len(self.mean), coded)


def fleet_statistics(shares: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """Each feature's mean and deviation over all shares, from no more than what crosses the links."""
    count, sums = 0, torch.zeros(())
    for rows in filter(len, shares):
        deviation, mean = map(_as_received, torch.std_mean(rows.double(), dim=0, correction=0))
        count, sums = count + len(rows), sums + len(rows) * torch.stack([mean, mean**2 + deviation**2])
    mean, square = sums.float().double() / count
    deviation = (square - mean**2).clamp(min=0).sqrt()
    usual = float(deviation[deviation > 1e-3 * deviation.max()].median()) if deviation.max() > 1e-6 else GREATEST_GAIN
    return _as_received(mean).float(), _as_received(deviation.clamp(min=usual / GREATEST_GAIN)).float()


def _as_received(vector: Tensor) -> Tensor:
    """A vector crosses a link as its least and greatest entries, in float32, and a byte for each entry."""
    least, most = (float(end.float()) for end in vector.aminmax())
    step = (most - least) / 255 or 1.0
    return least + step * ((vector - least) / step).round()


def export_features(features: Features, names: Sequence[str], target: Path) -> None:
    """Add these images' features to a node's zip, which then needs neither the backbone nor its library."""
    fleet = {name: getattr(features, name) for name in ("mean", "deviation", "backbone")}
    with zipfile.ZipFile(target, "a") as file:
        file.writestr(f"{EXPORTED}/fleet.safetensors", save(fleet | {"format": torch.tensor(FORMAT)}))
        for at in range(0, len(names), ROWS_IN_A_FILE):
            file.writestr(f"{EXPORTED}/{at}.safetensors", save({"rows": features.of(names[at : at + ROWS_IN_A_FILE])}))


def exported_features(archive: ImageArchive, names: Sequence[str]) -> Features:
    try:
        fleet = load(archive.read(f"{EXPORTED}/fleet.safetensors"))
        if fleet.pop("format") != FORMAT:
            raise InputError(f"{archive.path}: its features are not in a format that this version reads.")
        parts = (load(archive.read(f"{EXPORTED}/{at}.safetensors")) for at in range(0, len(names), ROWS_IN_A_FILE))
        return Features(dict(zip(names, [row for part in parts for row in part["rows"]], strict=True)), **fleet)
    except (KeyError, SafetensorError):
        raise InputError(
            f"{archive.path}: holds no features for task.backbone. Write the deployment anew with `fedltsat compose`."
        ) from None
