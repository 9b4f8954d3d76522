"""Fine-tune the head of a pretrained ResNet-50. It needs the `pretrained` extra, and a folder of class folders.

cd examples && fedltsat run --set task.name=pretrained_task:make_task --set task.data=/path/to/images
"""

from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import nn
from torch.utils.data import TensorDataset
from transformers import ResNetModel

import fedltsat

MEAN, DEVIATION = torch.tensor([0.485, 0.456, 0.406]), torch.tensor([0.229, 0.224, 0.225])


def make_task(satellites: int, data: str, size: int = 96) -> fedltsat.Task:
    backbone = ResNetModel.from_pretrained("microsoft/resnet-50").eval()
    files = sorted(path for path in Path(data).glob("*/*") if path.suffix.lower() in (".jpg", ".jpeg", ".png"))
    classes = sorted({path.parent.name for path in files})

    @torch.no_grad()
    def features(paths: list[Path]) -> TensorDataset:
        """The backbone is frozen, so each image goes through it once. Only the head is trained and sent."""
        vectors = torch.zeros(len(paths), 2048)
        for vector, path in zip(vectors, paths, strict=True):
            pixels = torch.tensor(np.array(Image.open(path).convert("RGB").resize((size, size)))) / 255
            vector[:] = backbone(((pixels - MEAN) / DEVIATION).permute(2, 0, 1)[None]).pooler_output.flatten()
        return TensorDataset(vectors, torch.tensor([classes.index(path.parent.name) for path in paths]).long())

    test, training = files[::5], [path for at, path in enumerate(files) if at % 5]
    return fedltsat.Task(
        model=nn.Sequential(nn.LayerNorm(2048, elementwise_affine=False), nn.Linear(2048, len(classes))),
        dataset=lambda satellite: features(training[satellite::satellites]),
        loss=nn.functional.cross_entropy,
        test=features(test),
        classes=classes,
    )
