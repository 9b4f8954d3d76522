"""The forms in which a user's dataset may yield its samples."""

import numpy as np
import pytest
import torch
from PIL import Image
from torch import nn
from torch.utils.data import Dataset, IterableDataset, TensorDataset

import fedltsat
from fedltsat.tasks.task import fetch
from fedltsat.tasks.trial import try_datasets

CPU = torch.device("cpu")
INPUTS, TARGETS = torch.arange(12.0).view(4, 3), torch.tensor([0, 1, 1, 0])


class Tiles(Dataset):
    def __init__(self, form):
        self.form = form

    def __len__(self):
        return len(INPUTS)

    def __getitem__(self, index):
        return self.form(INPUTS[index], int(TARGETS[index]))


class Stream(IterableDataset):
    def __iter__(self):
        return zip(INPUTS, TARGETS, strict=True)


@pytest.mark.parametrize(
    "form",
    [
        lambda x, y: [x.numpy(), np.int64(y)],
        lambda x, y: {"image": x, "label": torch.tensor(y), "crs": object(), "filename": "a.tif"},
        lambda x, y: {"labels": y, "pixel_values": x.tolist(), "id": 7},
        lambda x, y: {"telemetry": x, "target": y},
    ],
)
def test_a_sample_may_be_a_pair_or_a_dict(form, caplog):
    inputs, targets = fetch(Tiles(form), torch.tensor([1, 3]), CPU)
    assert (inputs.tolist(), targets.tolist(), caplog.text) == ([[3, 4, 5], [9, 10, 11]], [1, 0], "")


def test_a_pillow_image_comes_by_band_from_0_to_1():
    inputs, _ = fetch([{"image": Image.new("RGB", (5, 4), "red"), "label": 0}], torch.tensor([0]), CPU)
    assert (inputs.shape, inputs[0, :, 0, 0].tolist()) == ((1, 3, 4, 5), [1, 0, 0])


def test_several_inputs_stay_a_dict_and_one_that_is_dropped_is_named(caplog):
    inputs, _ = fetch(Tiles(lambda x, y: {"radar": x, "optical": x, "label": y}), torch.tensor([0]), CPU)
    assert list(inputs) == ["radar", "optical"]
    fetch(Tiles(lambda x, y: {"image": x, "height": x, "label": y}), torch.tensor([0]), CPU)
    assert "Not used: height" in caplog.text


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (Tiles(lambda x, y: x), r"Tiles\[0\] is a Tensor"),
        (Tiles(lambda x, y: (x, y, "a.tif")), r"Tiles\[0\] is a tuple of 3"),
        (Tiles(lambda x, y: None), r"Tiles\[0\] is a NoneType"),
        (Tiles(lambda x, y: {"image": x, "kind": y}), "has the keys image, kind"),
        (Tiles(lambda x, y: (x, "Forest")), "its target is a str.*Number the classes"),
        (Tiles(lambda x, y: ("a.tif", y)), "its input is a str"),
        (Tiles(lambda x, y: (x.double(), y)), r"Tiles\[0\] has the input float64 \(3,\)"),
        (Tiles(lambda x, y: (x[:2], y)), r"input float32 \(2,\).*Linear and the loss cannot take"),
        (Tiles(lambda x, y: (x, y + 5)), "Target 5 is out of bounds"),
        (TensorDataset(INPUTS), r"TensorDataset\[0\] is a tuple of 1"),
        ((INPUTS, TARGETS), "Wrap its tensors"),
        (Stream(), "Stream for a dataset"),
        (None, "NoneType for a dataset"),
    ],
)
def test_a_sample_of_another_form_is_named_before_training(dataset, message):
    with pytest.raises(fedltsat.InputError, match=message):
        try_datasets(fedltsat.Task(nn.Linear(3, 2), None, nn.functional.cross_entropy), [dataset], CPU)


def test_samples_of_different_shapes_are_named():
    with pytest.raises(fedltsat.InputError, match=r"Tiles\[1\]: its input has the shape \(2,\), but"):
        fetch(Tiles(lambda x, y: (x[y:], y)), torch.tensor([0, 1]), CPU)
