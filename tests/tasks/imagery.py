"""Small data sets in the forms that imagery comes in."""

import numpy as np
import tifffile
from PIL import Image

from fedltsat.settings import validate
from fedltsat.tasks.images import ImageData
from tests.support import SMALL

IMAGES = {key: value for key, value in SMALL.items() if not key.startswith("task.")} | {
    "task.name": "images",
    "task.size": 16,
    "solver.name": "sgd",
    "solver.steps": 3,
    "rounds": 12,
    "evaluation.every": 6,
}


def opened(path, satellites=2, **options):
    values = {f"task.{key.replace('_', '-')}": value for key, value in ({"size": 8} | options).items()}
    return ImageData(validate({"task.name": "images", "task.data": str(path)} | values).task, satellites, 0)


def save(path, values=None, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    values = np.zeros((8, 8, 3), np.uint8) if values is None else values
    if path.suffix == ".tif":
        tifffile.imwrite(path, values, **options)
    else:
        Image.fromarray(values).save(path)


def tree(root, *names):
    """A black picture under each name."""
    for name in names:
        save(root / name)
    return root


def tiles(root, convert, bands=3, count=10, side=8, **options):
    """Dark and bright tiles of noise. `convert` takes their values, from 0 to 1, to those that are stored."""
    random = np.random.default_rng(0)
    for name, level in (("dark", 0), ("light", 0.5)):
        for number in range(count):
            save(root / name / f"{number}.tif", convert(level + random.random((side, side, bands)) / 2), **options)
    return root
