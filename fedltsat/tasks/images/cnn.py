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

    def __init__(self, bands: int, channels: int, whiten: bool) -> None:
        side = 4
        super().__init__(bands, channels, side, stride=side)
        steps = torch.arange(side, dtype=torch.float32)
        waves = _cosines(side)
        # Opponent colours are the cosine transform of three bands, written out so that nothing is rounded.
        colours = nn.functional.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]]))
        colours = colours if bands == 3 else _cosines(bands)
        colour_gain = (4.0 * torch.arange(bands)).clamp(1, 8)
        wave_gain = (8 * torch.hypot(steps, steps[:, None])).clamp(min=1)
        basis = 1.5 * torch.einsum("a,ac,uv,uy,vx->auvcyx", colour_gain, colours, wave_gain, waves, waves)
        basis = basis.reshape(bands * side**2, -1) if whiten else 4 * torch.eye(bands * side**2)
        # Bands go up and down together, so more of them would make the same step size a longer step.
        self.register_buffer("basis", basis * min(1.0, 3 / bands) ** 0.5)

    def forward(self, images: Tensor) -> Tensor:
        weight = self.weight.flatten(1) @ self.basis
        centred = self.bias - 0.4 * weight.sum(dim=1)  # type: ignore[operator]
        return nn.functional.conv2d(images, weight.view_as(self.weight), centred, self.stride)


def _cosines(length: int) -> Tensor:
    steps = torch.arange(length, dtype=torch.float32)
    return nn.functional.normalize(torch.cos(torch.pi * (steps + 0.5) * steps[:, None] / length))


class Halve(nn.Module):
    """`nn.AvgPool2d(2)`, to the last bit. On a CPU these four sums take a tenth off the network's step."""

    def forward(self, features: Tensor) -> Tensor:
        rows, columns = features.shape[-2] // 2, features.shape[-1] // 2
        pairs = torch.unflatten(features[..., : 2 * rows, : 2 * columns], -1, (columns, 2))
        upper, lower = torch.unflatten(pairs, -3, (rows, 2)).unbind(-3)
        (a, b), (c, d) = upper.unbind(-1), lower.unbind(-1)
        return (a + b + c + d) / 4


class Soften(nn.Module):
    """Takes the logarithm of each feature's strength, so that bright towns and dark water are on one scale."""

    def forward(self, features: Tensor) -> Tensor:
        return torch.log1p(4 * features)


def small_cnn(classes: int, norm: str = "group", whiten: bool = False, bands: int = 3) -> nn.Module:
    """The `images` task's network. It takes batches (B, bands, H, W) with values from 0 to 1, from 8 pixels up.

    Args:
        classes: How many classes it tells apart.
        norm: Its normalisation layers, `group` or `batch`, as in `task.norm`.
        whiten: Whether its first layer amplifies colour and texture, as in `task.whiten`.
        bands: The channels of an image.

    Returns:
        An untrained network that gives a logit for each class.

    Example:
        >>> import torch
        >>> fedltsat.small_cnn(10, bands=13)(torch.rand(2, 13, 64, 64)).shape
        torch.Size([2, 10])
    """

    def block(inputs: int, outputs: int, side: int, stride: int) -> list[nn.Module]:
        normalise = nn.GroupNorm(4, outputs) if norm == "group" else nn.BatchNorm2d(outputs)
        return [nn.Conv2d(inputs, outputs, side, stride, side // 2, bias=False), normalise, nn.ReLU(inplace=True)]

    return nn.Sequential(
        Patches(bands, 48, whiten),
        nn.ReLU(inplace=True),
        Halve(),
        Soften(),
        *block(48, 64, side=1, stride=1),
        *block(64, 64, side=3, stride=2),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
        nn.Linear(64, classes),
    )
