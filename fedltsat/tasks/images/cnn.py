"""A small network for images, of any size from 8 pixels up."""

import torch
from torch import Tensor, nn


class Patches(nn.Conv2d):
    """A layer over 4×4 patches, whose weights are expressed in a fixed basis. The basis is saved with them.

    In a view from orbit brightness carries nearly all the variance, so plain weights learn colour and texture
    slowly. The whitening basis is a cosine transform times opponent colours, with more gain where such views
    have less variance. It needs no satellite's data, but it would also amplify a noisy sensor.
    """

    basis: Tensor

    def __init__(self, channels: int, whiten: bool) -> None:
        side = 4
        super().__init__(3, channels, side, stride=side)
        steps = torch.arange(side, dtype=torch.float32)
        waves = nn.functional.normalize(torch.cos(torch.pi * (steps + 0.5) * steps[:, None] / side))
        colours = nn.functional.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]))
        colour_gain, wave_gain = torch.tensor([1.0, 4, 8]), (8 * torch.hypot(steps, steps[:, None])).clamp(min=1)
        basis = 1.5 * torch.einsum("a,ac,uv,uy,vx->auvcyx", colour_gain, colours, wave_gain, waves, waves)
        self.register_buffer("basis", basis.reshape(3 * side**2, -1) if whiten else 4 * torch.eye(3 * side**2))

    def forward(self, images: Tensor) -> Tensor:
        weight = self.weight.flatten(1) @ self.basis
        centred = self.bias - 0.4 * weight.sum(dim=1)  # type: ignore[operator]
        return nn.functional.conv2d(images, weight.view_as(self.weight), centred, self.stride)


class Soften(nn.Module):
    """Takes the logarithm of each feature's strength, so that bright towns and dark water are on one scale."""

    def forward(self, features: Tensor) -> Tensor:
        return torch.log1p(4 * features)


def small_cnn(classes: int, norm: str = "group", whiten: bool = False) -> nn.Module:
    """The `images` task's network. It takes RGB batches (B, 3, H, W) with values from 0 to 1."""

    def block(inputs: int, outputs: int, side: int, stride: int) -> list[nn.Module]:
        normalise = nn.GroupNorm(4, outputs) if norm == "group" else nn.BatchNorm2d(outputs)
        return [nn.Conv2d(inputs, outputs, side, stride, side // 2, bias=False), normalise, nn.ReLU(inplace=True)]

    return nn.Sequential(
        Patches(48, whiten),
        nn.ReLU(inplace=True),
        nn.AvgPool2d(2),
        Soften(),
        *block(48, 64, side=1, stride=1),
        *block(64, 64, side=3, stride=2),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(64, classes),
    )
