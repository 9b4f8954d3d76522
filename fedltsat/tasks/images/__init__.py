"""Image classification: a small CNN, or a head on a pretrained backbone."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fedltsat.errors import InputError, listing, log
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks.allocator import available_bytes
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.backbone import Backbone
from fedltsat.tasks.images.cnn import small_cnn
from fedltsat.tasks.images.features import features_of
from fedltsat.tasks.images.head import Features, Head, export_features, exported_features, fleet_statistics
from fedltsat.tasks.images.scale import Scale, given_scale, parse_bands
from fedltsat.tasks.images.shares import Labelled, divide, export_shares
from fedltsat.tasks.images.survey import Survey
from fedltsat.tasks.task import Batch, BatchedDataset, Task

MEMORY_SHARE = 0.8  # Of what the machine has, the images may take this much.
USUAL_FEATURE_BYTES = 8_000  # For each image: a few thousand features of two bytes, held twice.


class ImageSet(BatchedDataset):
    """Images with values from 0 to 1. They are decoded once, when first used."""

    def __init__(self, source: "ImageData", labelled: Labelled, augment: bool) -> None:
        self.source, self.augment = source, augment
        self.names = [name for name, _ in labelled]
        self.labels = np.array([label for _, label in labelled], np.int64)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def pixels(self) -> NDArray[Any]:
        return self.source.archive.decode(self.names, self.source.options.size, self.source.scale)

    def batch(self, indices: Tensor) -> Batch:
        rows = indices.numpy()
        pixels = self.pixels.take(rows, axis=0)
        if self.augment:
            upside_down, mirrored, turned = torch.randint(2, (3,)).tolist()
            pixels = pixels[..., :: -1 if upside_down else 1, :: -1 if mirrored else 1]
            pixels = pixels.mT if turned else pixels
        return torch.from_numpy(self.source.scale.to_unit(pixels)), torch.from_numpy(self.labels.take(rows))


class FeatureSet(BatchedDataset):
    """What a backbone made of some images."""

    def __init__(self, features: Features, labelled: Labelled) -> None:
        self.rows = features.of([name for name, _ in labelled])
        self.labels = torch.tensor([label for _, label in labelled], dtype=torch.int64)

    def __len__(self) -> int:
        return len(self.labels)

    def batch(self, indices: Tensor) -> Batch:
        return self.rows.index_select(0, indices).float(), self.labels.index_select(0, indices)


class ImageData:
    """A data set, divided among the satellites, with its scale. Or one node's part of it, as `export` wrote that."""

    def __init__(self, options: Images, satellites: int, seed: int) -> None:
        if options.data is None:
            raise InputError(
                "task.data is needed: a folder or zip of class folders, as in --set task.data=EuroSAT.zip."
            )
        self.options, self.archive = options, ImageArchive(Path(options.data))
        self.division = division = divide(self.archive, options, satellites, seed)
        if self.archive.has_manifest and options.bands and options.range:
            # A node takes the fleet's scale as it is: its own images may be all sea.
            self.scale = given_scale(parse_bands(options.bands), options.range)
            self._check_memory(len(self.scale.bands), self.scale.dtype.itemsize)
        elif division.names:
            survey = Survey(self.archive, division.names, division.training, options)
            self._check_memory(len(survey.bands), survey.bytes_in_a_value)
            self.scale = survey.scale()
        else:
            self.scale = Scale()

    def pixels(self, names: Sequence[str]) -> Tensor:
        return torch.from_numpy(self.scale.to_unit(self.archive.decode(names, self.options.size, self.scale)))

    @cached_property
    def features(self) -> Features:
        archive, division = self.archive, self.division
        if archive.has_manifest:
            return exported_features(archive, division.names)
        backbone = Backbone(str(self.options.backbone))
        # Every image that has a class, so that tuning and the final runs find the same parts in the cache.
        names = sorted(division.names + division.unused)
        scale = " ".join(self.scale.settings().values())
        every = features_of(archive, names, backbone, self.pixels, self.options.size, scale)
        rows = dict(zip(names, every, strict=True))
        shares = (torch.stack([rows[name] for name, _ in share]) for share in division.shares.values() if share)
        return Features(rows, *fleet_statistics(shares), torch.tensor(list(backbone.digest), dtype=torch.uint8))

    def export(self, shares: Sequence[int], target: Path) -> None:
        """Write a zip that holds only these shares. With none it holds the test set, for the ground."""
        part = export_shares(self.archive, self.division, shares, target)
        if self.options.backbone:
            export_features(self.features, part.names, target)

    def _check_memory(self, bands: int, bytes_in_a_value: int) -> None:
        count, size, available = len(self.division.names), self.options.size, available_bytes()
        each = USUAL_FEATURE_BYTES if self.options.backbone else bands * size**2 * bytes_in_a_value
        if available and count * each > MEMORY_SHARE * available:
            fitting = int(size * (MEMORY_SHARE * available / (count * each)) ** 0.5)
            smaller = f"Lower task.size to {fitting} or less, choose fewer task.bands, or use"
            raise InputError(
                f"{self.archive.path}: {count:,} images of {bands} bands at {size} pixels need"
                f" {count * each / 1e9:,.1f} GB of memory, and there is {available / 1e9:,.1f} GB."
                f" {smaller if fitting >= 8 and not self.options.backbone else 'Use'} fewer images."
            )


def image_task(options: Images, satellites: int, seed: int) -> Task:
    data = ImageData(options, satellites, seed)
    division, classes = data.division, len(data.division.classes)
    if options.backbone:
        if idle := [key for key in ("augment", "whiten", "norm") if getattr(options, key) not in (False, "group")]:
            log.warning(
                f"With task.backbone there is no CNN, so this is not used: {listing(f'task.{k}' for k in idle)}."
            )
        model: nn.Module = Head(classes, data.features.mean, data.features.deviation, data.features.backbone)
    else:
        model = small_cnn(classes, options.norm, options.whiten, len(data.scale.bands))

    def dataset_of(labelled: Labelled, augment: bool) -> BatchedDataset:
        return FeatureSet(data.features, labelled) if options.backbone else ImageSet(data, labelled, augment)

    def dataset(share: int) -> BatchedDataset:
        if share not in division.shares:
            raise InputError(f"{options.data}: does not hold share {share}. Is this another node's data?")
        return dataset_of(division.shares[share], options.augment)

    task = Task(model, dataset, nn.functional.cross_entropy, dataset_of(division.test, False), division.classes)
    task.derived = data.scale.settings()
    task.exchange = data.features.exchange if options.backbone else None
    return task
