"""A sample of each dataset tried before training, so that one of the wrong form is named at once."""

import re
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from fedltsat.errors import InputError
from fedltsat.tasks.collate import size_of
from fedltsat.tasks.task import Task, fetch

# How PyTorch words a tensor that does not fit. Any other error is a bug in the task, and keeps its traceback.
_MISFIT = re.compile(r"shape|size|type|dimension|\dD\b|channels|out of (bounds|range)|not implemented for|dict", re.I)


def try_datasets(task: Task, shares: Sequence[Dataset[Any]], device: torch.device) -> None:
    """The first sample of each is fetched. That of one share, and that of the test set, go through model and loss."""
    filled = [dataset for dataset in shares if size_of(dataset)]
    for dataset in filled[1:]:
        fetch(dataset, torch.zeros(1, dtype=torch.int64), device)
    if filled:
        _try(task, filled[0], True, device)
    if task.test is not None and size_of(task.test):
        _try(task, task.test, False, device)


def _try(task: Task, dataset: Dataset[Any], training: bool, device: torch.device) -> None:
    inputs, targets = fetch(dataset, torch.zeros(1, dtype=torch.int64), device)
    buffers = [(buffer, buffer.clone()) for buffer in task.model.buffers()]
    twice = {key: _twice(value) for key, value in inputs.items()} if isinstance(inputs, dict) else _twice(inputs)
    try:
        with torch.random.fork_rng(devices=[]), torch.set_grad_enabled(training):
            task.loss(task.model.train(training)(twice), _twice(targets))
    except (RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
        if _MISFIT.search(cause := str(error).strip().partition("\n")[0]):
            raise InputError(
                f"{type(dataset).__name__}[0] has the input {_form(inputs)} and the target {_form(targets)}, which"
                f" {type(task.model).__name__} and the loss cannot take: {cause[:200].rstrip('.')}."
            ) from error
    finally:
        task.model.train()
        for buffer, before in buffers:
            buffer.detach().copy_(before)


def _twice(batch: Tensor) -> Tensor:
    return torch.cat([batch, batch])  # BatchNorm refuses a batch of one.


def _form(batch: Tensor | dict[str, Tensor]) -> str:
    if isinstance(batch, dict):
        return "{" + ", ".join(f"{key}: {_form(value)}" for key, value in batch.items()) + "}"
    return f"{str(batch.dtype).removeprefix('torch.')} {tuple(batch.shape[1:])}"
