"""A batch from the samples of a user's dataset, in the forms that datasets have."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.utils.data import Dataset, default_collate

from fedltsat.errors import InputError, listing, log

# The keys of torchgeo's and Hugging Face's samples, best first.
INPUTS = ("pixel_values", "image", "img", "input", "inputs", "features", "x", "data")
TARGETS = ("label", "labels", "target", "targets", "y", "class", "mask")
# What such samples say about an image, and no model takes.
REMARKS = ("id", "idx", "index", "image_id", "crs", "bounds", "bbox", "transform")


def size_of(dataset: Any) -> int:
    name = type(dataset).__name__
    if isinstance(dataset, Tensor | np.ndarray | Mapping) or (
        isinstance(dataset, tuple) and all(isinstance(part, Tensor | np.ndarray) for part in dataset)
    ):
        raise InputError(
            f"The task gave a {name} for a dataset. Wrap its tensors, as in TensorDataset(inputs, targets)."
        )
    if not hasattr(dataset, "__len__") or getattr(type(dataset), "__getitem__", None) in (None, Dataset.__getitem__):
        raise InputError(f"The task gave a {name} for a dataset, which needs both __len__ and __getitem__.")
    return len(dataset)


def collate(dataset: Dataset[Any], indices: Sequence[int]) -> tuple[Any, Tensor]:
    """Inputs and targets. The inputs are a tensor, or a dict of them."""
    name = type(dataset).__name__
    inputs, targets = zip(*(_pair(dataset[index], f"{name}[{index}]") for index in indices), strict=True)
    if not isinstance(inputs[0], Mapping):
        return _stack(inputs, indices, name, "input"), _stack(targets, indices, name, "target")
    if any(not isinstance(other, Mapping) or other.keys() != inputs[0].keys() for other in inputs):
        raise InputError(f"{name}: its inputs do not all have the keys {listing(inputs[0])}.")
    stacked = {key: _stack([other[key] for other in inputs], indices, name, f"input {key!r}") for key in inputs[0]}
    return stacked, _stack(targets, indices, name, "target")


def _pair(sample: Any, place: str) -> tuple[Any, Any]:
    if isinstance(sample, Mapping):
        return _from_dict(sample, place)
    if isinstance(sample, tuple | list) and len(sample) == 2:
        return sample[0], sample[1]
    form = type(sample).__name__ + (f" of {len(sample)}" if isinstance(sample, tuple | list) else "")
    raise InputError(
        f"{place} is a {form}, but a sample must be an (input, target) pair, or a dict with an image and a label."
    )


def _from_dict(sample: Mapping[Any, Any], place: str) -> tuple[Any, Any]:
    keys = {str(key).lower(): key for key in sample}
    target = next((keys[key] for key in TARGETS if key in keys), None)
    rest = [key for lower, key in keys.items() if key != target and lower not in REMARKS and _is_numbers(sample[key])]
    named = [keys[key] for key in INPUTS if key in keys][:1]
    if target is None or not (named or rest):
        raise InputError(
            f"{place} has the keys {listing(sample)}, but needs an input ({listing(INPUTS[1:4])})"
            f" and a target ({listing(TARGETS[:3])}). Rename them, or yield (input, target) pairs."
        )
    if named and (unused := [key for key in rest if key not in named]):
        log.warning(
            f"{place.partition('[')[0]}: the input is {named[0]}, the target {target}. Not used: {listing(unused)}."
        )
    chosen = named or rest
    return sample[chosen[0]] if len(chosen) == 1 else {key: sample[key] for key in chosen}, sample[target]


def _is_numbers(value: Any) -> bool:
    while isinstance(value, list | tuple) and value:
        value = value[0]
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufc"
    return isinstance(value, Tensor | int | float | Image.Image)


def _stack(values: Sequence[Any], indices: Sequence[int], name: str, part: str) -> Tensor:
    tensors = [_tensor(value, f"{name}[{index}]: its {part}") for value, index in zip(values, indices, strict=True)]
    for tensor, index in zip(tensors, indices, strict=True):
        if tensor.shape != tensors[0].shape:
            raise InputError(
                f"{name}[{index}]: its {part} has the shape {tuple(tensor.shape)}, but that of {name}[{indices[0]}] has"
                f" {tuple(tensors[0].shape)}. Resize or pad them to one shape."
            )
    return torch.stack(tensors)


def _tensor(value: Any, what: str) -> Tensor:
    if isinstance(value, Tensor):
        return value
    if isinstance(value, Image.Image) and value.mode in ("L", "RGB"):  # As Hugging Face's image columns are.
        return torch.from_numpy(np.atleast_3d(np.array(value))).permute(2, 0, 1) / 255
    if _is_numbers(value) and not isinstance(value, Image.Image):
        with suppress(TypeError, ValueError, RuntimeError):
            if isinstance(value, list | tuple):
                return torch.tensor(value)
            return torch.as_tensor(default_collate([value.copy() if isinstance(value, np.ndarray) else value])[0])
    cure = "Number the classes from 0" if isinstance(value, str) and what.endswith("target") else "Make it a tensor"
    raise InputError(f"{what} is a {type(value).__name__}, and not an array of numbers. {cure}.")
