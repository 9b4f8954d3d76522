"""The interface that a task fills."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import Dataset, TensorDataset, default_collate

Batch = tuple[Any, Tensor]


@dataclass
class Task:
    """A model, and the data that each satellite trains it on.

    A factory returns one. It is passed whichever of `satellites` (how many there are) and `seed` it
    names, and every `task.*` setting but the name. Datasets yield (input, target) pairs.
    """

    model: nn.Module
    dataset: Callable[[int], Dataset[Any]]  # The k-th satellite's data, from 0. Called only where that satellite runs.
    loss: Callable[[Tensor, Tensor], Tensor]  # The mean over a batch, from outputs and targets.
    test: Dataset[Any] | None = None  # Whole-number targets are taken for classes, and give an accuracy.
    classes: Sequence[str] = ()
    weight_decay: float = 0.0  # Adds weight_decay/2 ‖w‖² to each satellite's loss.


class BatchedDataset(Dataset[Batch]):
    """A dataset that makes a whole batch faster than it makes the samples one by one."""

    def batch(self, indices: Tensor) -> Batch:
        raise NotImplementedError

    def __getitem__(self, index: int) -> Batch:
        inputs, targets = self.batch(torch.tensor([index]))
        return inputs[0], targets[0]


def size_of(dataset: Dataset[Any]) -> int:
    return len(dataset)  # type: ignore[arg-type]


def fetch(dataset: Dataset[Any], indices: Tensor, device: torch.device) -> Batch:
    if isinstance(dataset, BatchedDataset):
        inputs, targets = dataset.batch(indices)
    elif type(dataset) is TensorDataset:
        inputs, targets = (tensor[indices] for tensor in dataset.tensors)
    else:
        inputs, targets = default_collate([dataset[index] for index in indices.tolist()])
    moved = {key: value.to(device) for key, value in inputs.items()} if isinstance(inputs, dict) else inputs.to(device)
    return moved, targets.to(device)
