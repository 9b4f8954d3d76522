"""Image classification from a folder or zip of class folders."""

from functools import cached_property
from pathlib import Path

import torch
from torch import Tensor, nn

from fedltsat.errors import InputError
from fedltsat.settings.schema import Images
from fedltsat.tasks.images.album import Album
from fedltsat.tasks.images.cnn import small_cnn
from fedltsat.tasks.images.shares import divide
from fedltsat.tasks.task import Batch, BatchedDataset, Task

MAX_DECODED_BYTES = 16 * 2**30


class ImageSet(BatchedDataset):
    """RGB images with values from 0 to 1. They are decoded once, when first used."""

    def __init__(self, album: Album, labelled: list[tuple[str, int]], size: int, augment: bool = False) -> None:
        self.album, self.size, self.augment = album, size, augment
        self.names = [name for name, _ in labelled]
        self.labels = torch.tensor([label for _, label in labelled], dtype=torch.int64)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def pixels(self) -> Tensor:
        return torch.from_numpy(self.album.decode(self.names, self.size)).permute(0, 3, 1, 2).contiguous()

    def batch(self, indices: Tensor) -> Batch:
        pixels = self.pixels.index_select(0, indices)
        if self.augment:
            *mirrors, turn = torch.randint(2, (3,)).tolist()
            pixels = pixels.flip([axis for axis, mirror in zip((2, 3), mirrors, strict=True) if mirror])
            pixels = pixels.mT if turn else pixels
        return pixels.to(torch.float32, memory_format=torch.contiguous_format).mul_(1 / 255), self.labels[indices]


def image_task(options: Images, satellites: int, seed: int) -> Task:
    if options.data is None:
        raise InputError("task.data is needed: a folder or zip of class folders, as in --set task.data=EuroSAT.zip.")
    album = Album(Path(options.data))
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
