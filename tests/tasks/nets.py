"""Users' tasks with the awkward parts that real modules have."""

import torch
from torch import nn
from torch.utils.data import TensorDataset

import fedltsat


class Awkward(nn.Module):
    def __init__(self):
        super().__init__()
        self.frozen = nn.Linear(8, 8).requires_grad_(False)
        self.first, self.tied, self.unused = nn.Linear(8, 8, bias=False), nn.Linear(8, 8, bias=False), nn.Linear(2, 1)
        self.tied.weight = self.first.weight
        self.norm, self.dropout, self.head = nn.BatchNorm1d(8), nn.Dropout(0.1), nn.Linear(8, 2)

    def forward(self, inputs):
        return self.head(self.dropout(self.norm(self.tied(self.first(inputs + self.frozen(inputs)))).relu()))


def blobs(seed, count, dtype):
    random = torch.Generator().manual_seed(seed)
    labels = torch.randint(2, (count,), generator=random)
    return TensorDataset((torch.randn(count, 8, generator=random) + 2 * labels[:, None]).to(dtype), labels)


def awkward(double=False):
    """Satellite 0 has no sample, 1 has one, and 2 has a plain list."""
    dtype = torch.float64 if double else torch.float32

    def dataset(share):
        return list(blobs(share, 20, dtype)) if share == 2 else blobs(share, share if share < 2 else 40, dtype)

    return fedltsat.Task(Awkward().to(dtype), dataset, nn.functional.cross_entropy, blobs(99, 300, dtype))


def broken():
    def loss(outputs, targets):
        raise KeyError("my own mistake")

    return fedltsat.Task(nn.Linear(8, 2), lambda share: blobs(share, 4, torch.float32), loss)
