"""The interface that a task fills."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.utils.data import Dataset, TensorDataset

from fedltsat.tasks.collate import collate

Batch = tuple[Any, Tensor]


class Exchange(NamedTuple):
    """Statistics of the satellites' data that cross the links once, before training. Headers are not included."""

    bytes_up: int  # From each satellite.
    bytes_summed: int  # A relay's sum of several satellites'.
    bytes_down: int  # The one broadcast that returns.


@dataclass
class Task:
    """A model, and the data that each satellite trains it on.

    A factory returns one. It is passed whichever of `satellites` (how many there are) and `seed` it
    names, and every `task.*` setting but the name. Datasets yield (input, target) pairs.

    Args:
        model: The first model. Its trainable parameters are what crosses the links.
        dataset: Gives the k-th satellite's data, from 0. It is called only where that satellite runs.
        loss: The mean loss of a batch, from its outputs and targets.
        test: Data to score the ground's model on. Whole-number targets are taken for classes, and give an
            accuracy. Default: none, and so no score.
        classes: The names of the classes, for the report. Default: their numbers.
        weight_decay: Adds weight_decay/2 ‖w‖² to each satellite's loss. Default: 0.

    Example:
        >>> import torch
        >>> data = torch.utils.data.TensorDataset(torch.eye(3), torch.arange(3))
        >>> task = fedltsat.Task(torch.nn.Linear(3, 3), lambda k: data, torch.nn.functional.cross_entropy, test=data)
        >>> fedltsat.run(settings={"task.name": task, "solver.step-size": 1, "rounds": 3}).summary["accuracy"]
        1.0
    """

    model: nn.Module
    dataset: Callable[[int], Dataset[Any]]
    loss: Callable[[Tensor, Tensor], Tensor]
    test: Dataset[Any] | None = None
    classes: Sequence[str] = ()
    weight_decay: float = 0.0
    # The bundled tasks set these: what must be exchanged first, and the settings that were derived from the data.
    exchange: Exchange | None = field(default=None, init=False, repr=False)
    derived: dict[str, str] = field(default_factory=dict, init=False, repr=False)


class BatchedDataset(Dataset[Batch]):
    """A dataset that makes a whole batch faster than it makes the samples one by one."""

    def batch(self, indices: Tensor) -> Batch:
        raise NotImplementedError

    def __getitem__(self, index: int) -> Batch:
        inputs, targets = self.batch(torch.tensor([index]))
        return inputs[0], targets[0]


def fetch(dataset: Dataset[Any], indices: Tensor, device: torch.device) -> Batch:
    if isinstance(dataset, BatchedDataset):
        inputs, targets = dataset.batch(indices)
    elif type(dataset) is TensorDataset and len(dataset.tensors) == 2:
        inputs, targets = (tensor[indices] for tensor in dataset.tensors)
    else:
        inputs, targets = collate(dataset, indices.tolist())
    moved = {key: value.to(device) for key, value in inputs.items()} if isinstance(inputs, dict) else inputs.to(device)
    return moved, targets.to(device)
