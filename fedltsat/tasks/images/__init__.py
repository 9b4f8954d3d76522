"""Image classification from a folder or zip of class folders."""

from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from fedltsat.errors import InputError
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.cnn import small_cnn
from fedltsat.tasks.images.shares import divide
from fedltsat.tasks.task import Batch, BatchedDataset, Task

MAX_DECODED_BYTES = 16 * 2**30


class ImageSet(BatchedDataset):
    """RGB images with values from 0 to 1. They are decoded once, when first used."""

    def __init__(self, album: ImageArchive, labelled: list[tuple[str, int]], size: int, augment: bool = False) -> None:
        self.album, self.size, self.augment = album, size, augment
        self.names = [name for name, _ in labelled]
        self.labels = np.array([label for _, label in labelled], np.int64)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def pixels(self) -> NDArray[np.uint8]:
        return np.ascontiguousarray(self.album.decode(self.names, self.size).transpose(0, 3, 1, 2))

    def batch(self, indices: Tensor) -> Batch:
        rows = indices.numpy()
        pixels = self.pixels.take(rows, axis=0)
        if self.augment:
            upside_down, mirrored, turned = torch.randint(2, (3,)).tolist()
            pixels = pixels[..., :: -1 if upside_down else 1, :: -1 if mirrored else 1]
            pixels = pixels.mT if turned else pixels
        values = pixels.astype(np.float32, order="C")
        values *= np.float32(1 / 255)
        return torch.from_numpy(values), torch.from_numpy(self.labels.take(rows))


def image_task(options: Images, satellites: int, seed: int) -> Task:
    if options.data is None:
        raise InputError("task.data is needed: a folder or zip of class folders, as in --set task.data=EuroSAT.zip.")
    album = ImageArchive(Path(options.data))
    if len(album.names) * options.size**2 * 3 > MAX_DECODED_BYTES:
        raise InputError(f"{options.data}: decodes past the limit of {MAX_DECODED_BYTES >> 30} GB. Lower task.size.")
    division = divide(album, options, satellites, seed)

    def dataset(share: int) -> ImageSet:
        if share not in division.shares:
            raise InputError(f"{options.data}: does not hold share {share}. Is this another node's data?")
        return ImageSet(album, division.shares[share], options.size, options.augment)

    model = small_cnn(len(division.classes), options.norm, options.whiten)
    return Task(
        model, dataset, nn.functional.cross_entropy, ImageSet(album, division.test, options.size), division.classes
    )
