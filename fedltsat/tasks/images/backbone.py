"""A frozen pretrained model that turns images into features."""

import hashlib
import inspect
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fedltsat.errors import InputError, listing
from fedltsat.files.structured import parse_json
from fedltsat.files.text import read_text

CONFIG, PREPROCESSOR = "config.json", "preprocessor_config.json"
# Weights are read from safetensors alone, since every other format of PyTorch's is a pickle.
FILES = (CONFIG, PREPROCESSOR, "model*.safetensors", "model.safetensors.index.json")
IMAGENET = {"image_mean": [0.485, 0.456, 0.406], "image_std": [0.229, 0.224, 0.225]}
MOST_LAYERS = 4


class Backbone:
    """A model of the `transformers` library, by its folder or by its name on Hugging Face.

    A model's last layer is a poor view of land cover, and its earlier ones are good. So the features are the stem and
    every stage but the last, or four evenly spaced layers of a deeper stack, each averaged over the image.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        if not find_spec("transformers"):
            raise InputError("task.backbone needs the `pretrained` extra: pip install 'fedltsat[pretrained]'.")
        self.folder = Path(name) if os.path.isdir(name) else self._download()
        if not (self.folder / CONFIG).is_file():
            raise self._refusal(f"has no {CONFIG}. Save the model with `save_pretrained`")
        if not _has_weights(self.folder):
            raise self._refusal("has no model.safetensors. Other formats are pickles, which can run code")

    @cached_property
    def digest(self) -> bytes:
        """Of the files' contents, so that a model is the same under any name, and another once it is edited."""
        whole = hashlib.sha256()
        for path in sorted({path for pattern in FILES for path in self.folder.glob(pattern)}):
            with path.open("rb") as file:
                whole.update(hashlib.file_digest(file, "sha256").digest())
        return whole.digest()

    @torch.no_grad()
    def features(self, images: Tensor) -> Tensor:
        """From images (B, bands, H, W) with values from 0 to 1, to a row of float16 for each."""
        model, channels = self._model, getattr(self._model.config, "num_channels", 3)
        if images.shape[1] not in (1, channels):
            raise self._refusal(
                f"takes {channels} bands, but the images have {images.shape[1]}."
                " Choose them, as in task.bands=4,3,2 for Sentinel-2's red, green and blue"
            )
        mean, deviation = self._normalisation(channels)
        inputs = ((images - mean) / deviation).contiguous(memory_format=torch.channels_last)
        takes_any_size = "interpolate_pos_encoding" in inspect.signature(model.forward).parameters
        options = {"interpolate_pos_encoding": True} if takes_any_size or model.config.model_type == "vit" else {}
        try:
            layers = model(pixel_values=inputs, output_hidden_states=True, **options).hidden_states
        except (RuntimeError, ValueError, TypeError, AttributeError) as error:
            raise self._refusal(
                f"cannot take images of {images.shape[-1]} pixels: {_first_line(error)}. Try another task.size"
            ) from None
        if len(layers) > MOST_LAYERS + 1:
            layers = [layers[(len(layers) - 1) * part // MOST_LAYERS] for part in range(1, MOST_LAYERS + 1)]
        means = torch.cat([layer.mean((2, 3) if layer.ndim == 4 else 1) for layer in layers[:MOST_LAYERS]], dim=1)
        if not means.isfinite().all():
            raise self._refusal("gives features that are not finite numbers. Are its weights damaged?")
        # Activations have a long tail, which the root draws in.
        return (means.sign() * means.abs().sqrt()).half()

    @cached_property
    def _model(self) -> Any:
        from transformers import AutoModel

        try:
            # Building a model draws from the global generator, and a run must not depend on what was cached.
            with _quiet(), torch.random.fork_rng(devices=[]):
                model, loaded = AutoModel.from_pretrained(
                    self.folder,
                    use_safetensors=True,
                    trust_remote_code=False,
                    local_files_only=True,
                    output_loading_info=True,
                )
        except Exception as error:  # The library raises a dozen kinds, some of them its own.
            raise self._refusal(f"cannot be loaded by `transformers`: {_first_line(error)}") from None
        if missing := sorted(key for key in loaded["missing_keys"] if not re.search("pooler|num_batches|mask_", key)):
            raise self._refusal(f"lacks weights, which would be random: {listing(missing, 3)}")
        model = getattr(model, "vision_model", model)
        if "pixel_values" not in inspect.signature(model.forward).parameters:
            raise self._refusal("is not a model of images")
        if model.config.model_type == "resnet" and len(model.encoder.stages) == MOST_LAYERS:
            del model.encoder.stages[-1]  # It is not read, and takes a quarter of the time.
        return model.float().eval().to(memory_format=torch.channels_last)

    def _normalisation(self, channels: int) -> tuple[Tensor, Tensor]:
        """The mean and deviation of each channel that the model was trained with."""
        path = self.folder / PREPROCESSOR
        stated = parse_json(read_text(path), str(path)) if path.is_file() else {}
        usual = IMAGENET if channels == 3 else dict.fromkeys(IMAGENET, 0.5)
        try:
            if not stated.get("do_normalize", True):
                return torch.zeros(channels, 1, 1), torch.ones(channels, 1, 1)
            mean, deviation = (torch.tensor(stated.get(key) or usual[key]).expand(channels) for key in IMAGENET)
        except (AttributeError, TypeError, ValueError, RuntimeError):
            raise InputError(f"{path}: image_mean and image_std must each be {channels} numbers.") from None
        return mean[:, None, None], deviation[:, None, None]

    def _download(self) -> Path:
        """A copy that is already here is used as it is, so a run needs no network, and its model stays the same."""
        from huggingface_hub import snapshot_download

        if not re.fullmatch(r"\w[\w.-]*(/\w[\w.-]*)?", self.name):
            raise self._refusal("is neither a folder nor a name on Hugging Face, such as microsoft/resnet-50")
        cause = ""
        for only_here in (True, False):
            try:
                folder = Path(snapshot_download(self.name, allow_patterns=list(FILES), local_files_only=only_here))
            except Exception as error:  # Those of the hub's client, and of the HTTP library under it.
                cause = _first_line(error)
            else:
                if _has_weights(folder) or not only_here:
                    return folder
        raise self._refusal(f"is not a folder, and cannot be fetched from Hugging Face: {cause}")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"task.backbone: {self.name} {cause}{'' if cause.endswith('?') else '.'}")


def _has_weights(folder: Path) -> bool:
    return any(folder.glob("model*.safetensors"))


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200].rstrip(".")


@contextmanager
def _quiet() -> Iterator[None]:
    """Without the library's report that the model's own classifier goes unused."""
    from transformers.utils import logging

    library: Any = logging
    verbosity, had_bars = library.get_verbosity(), library.is_progress_bar_enabled()
    library.set_verbosity_error()
    library.disable_progress_bar()
    try:
        yield
    finally:
        library.set_verbosity(verbosity)
        if had_bars:
            library.enable_progress_bar()
