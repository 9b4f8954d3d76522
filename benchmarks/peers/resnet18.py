"""ResNet-18 (He et al., 2016) on a few random images. Only its size matters here."""

import torch
from torch import nn
from torch.utils.data import TensorDataset

import fedltsat


def convolution(inputs: int, outputs: int, size: int, stride: int) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False), nn.BatchNorm2d(outputs))


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.first, self.second = convolution(inputs, outputs, 3, stride), convolution(outputs, outputs, 3, 1)
        self.shortcut = nn.Identity() if stride == 1 else convolution(inputs, outputs, 1, stride)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.relu(self.second(self.first(x).relu()) + self.shortcut(x))


def make_task() -> fedltsat.Task:
    def dataset(satellite: int) -> TensorDataset:
        random = torch.Generator().manual_seed(satellite)
        return TensorDataset(torch.randn(8, 3, 64, 64, generator=random), torch.randint(10, (8,), generator=random))

    torch.manual_seed(0)
    widths = [64, 64, 64, 128, 128, 256, 256, 512, 512]
    model = nn.Sequential(
        convolution(3, 64, 7, 2),
        nn.ReLU(),
        nn.MaxPool2d(3, 2, 1),
        *map(Block, widths, widths[1:]),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(512, 10),
    )
    return fedltsat.Task(model, dataset, nn.functional.cross_entropy, test=dataset(1000))
