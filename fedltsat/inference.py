"""Classifying new images with the model of a finished run."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch

from fedltsat.errors import InputError
from fedltsat.records.folder import Run, read_settings
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks.images.backbone import Backbone
from fedltsat.tasks.images.cnn import small_cnn
from fedltsat.tasks.images.head import Head
from fedltsat.tasks.images.raster import read_raster
from fedltsat.tasks.images.scale import Scale, given_scale, parse_bands

IMAGES_AT_ONCE = 32


@torch.no_grad()
def classify(run: Run | str | Path, images: Iterable[str | Path] | str | Path) -> list[str]:
    """The class of each image, by the model of a run of the `images` task.

    The images are read as those of the run were: with its bands, its scale and its size, and through its backbone.

    Args:
        run: The run, or its folder.
        images: The paths of JPEG, PNG or TIFF files, or one such path.

    Returns:
        The name of a class for each image, in their order.

    Example:
        >>> from pathlib import Path
        >>> from PIL import Image
        >>> for colour in ("green", "blue"):
        ...     Path("tiles", colour).mkdir(parents=True)
        ...     for number in range(10):
        ...         Image.new("RGB", (8, 8), colour).save(f"tiles/{colour}/{number}.png")
        >>> task = {"task.name": "images", "task.data": "tiles", "task.size": 8}
        >>> run = fedltsat.run(settings=task | {"constellation.count": 2, "schedule.cohort": 2, "rounds": 2})
        >>> fedltsat.classify(run, ["tiles/blue/0.png", "tiles/green/0.png"])
        ['blue', 'green']
    """
    run = run if isinstance(run, Run) else Run(Path(run))
    options = read_settings(run.folder).task
    if not isinstance(options, Images):
        raise InputError(f"{run.folder}: its task is {options.name}, and only `images` can classify an image.")
    if not (classes := run.summary.get("classes")):
        raise InputError(f"{run.folder}: its summary names no classes. Has the run finished?")
    scale = given_scale(parse_bands(options.bands or "1,2,3"), options.range) if options.range else Scale()

    state, backbone = run.model, Backbone(options.backbone) if options.backbone else None
    if backbone and bytes(state["backbone"].tolist()) != backbone.digest:
        raise InputError(f"task.backbone: {backbone.name} is no longer the model that {run.folder} was trained on.")
    with torch.random.fork_rng(devices=[]):
        model = (
            Head(len(classes), state["mean"], state["deviation"], state["backbone"])
            if backbone
            else small_cnn(len(classes), options.norm, options.whiten, len(scale.bands))
        )
    model.eval().load_state_dict(state)

    paths, found = [images] if isinstance(images, str | Path) else list(images), []
    for at in range(0, len(paths), IMAGES_AT_ONCE):
        squares = [_square(Path(path), options, scale) for path in paths[at : at + IMAGES_AT_ONCE]]
        pixels = torch.from_numpy(scale.to_unit(np.stack(squares)))
        found += model(backbone.features(pixels).float() if backbone else pixels).argmax(1).tolist()
    return [classes[label] for label in found]


def _square(path: Path, options: Images, scale: Scale) -> np.ndarray:
    try:
        raster = read_raster(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    ends = np.abs(scale.ranges).max()
    # Bytes among counts, or counts among bytes, would all be taken for black or for white.
    if not scale.full and (not 32 <= ends <= 1024 if raster.storage == "8-bit" else scale == Scale()):
        raise InputError(
            f"{path}: is {raster.storage}, but the run's images span {options.range or '0..255'}. Save it as they were."
        )
    return scale.square(raster, options.size, str(path))
