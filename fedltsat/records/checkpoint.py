"""Checkpoints: one safetensors file, whose metadata holds as JSON all that is not an array."""

import json
from collections.abc import Mapping
from logging import Logger
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from fedltsat.errors import InputError
from fedltsat.files.atomic import replacing
from fedltsat.files.attributes import Attributes, restore

__all__ = ["read_checkpoint", "restore", "write_checkpoint"]

FORMAT = 2
_Arrays = dict[str, NDArray[Any]]


def write_checkpoint(path: Path, state: Mapping[str, Any]) -> None:
    arrays: _Arrays = {}
    tree = json.dumps(_encode(dict(state), arrays, ()))
    arrays["tree"] = np.frombuffer(tree.encode(), np.uint8)
    with replacing(path) as temporary:
        try:
            save_file(arrays, temporary, metadata={"format": str(FORMAT)})
        except SafetensorError as error:
            raise OSError(str(error)) from error


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        with safe_open(path, "numpy") as file:
            if (version := (file.metadata() or {}).get("format")) not in ("1", str(FORMAT)):
                raise InputError(f"{path}: format {version!r} is not one that this version reads. Upgrade fedltsat.")
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        return dict(_decode(json.loads(arrays["tree"].tobytes()), arrays)) | {"format": int(version)}
    except (SafetensorError, OSError, KeyError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: the checkpoint is damaged: {error}.") from None


def _encode(value: Any, arrays: _Arrays, parents: tuple[int, ...]) -> Any:
    def keep(kind: str, array: NDArray[Any]) -> Any:
        name = str(len(arrays))
        arrays[name] = np.ascontiguousarray(array).reshape(array.shape)
        return {kind: name}

    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays, (*parents, id(value))) for item in items]

    match value:
        case np.generic():
            return keep("scalar", np.asarray(value))
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray():
            return keep("array", value)
        case bytes():
            return keep("bytes", np.frombuffer(value, np.uint8))
        case ArrayRecord():
            return {"record": each((name, array.numpy()) for name, array in value.items())}
        case dict():
            return {"dict": each(value.items())}
        case list() | tuple() | set():
            return {next(kind.__name__ for kind in (list, tuple, set) if isinstance(value, kind)): each(value)}
    # Functions, and whatever else has no plain state, are left as the constructor makes them.
    plain = not callable(value) and not isinstance(value, ModuleType | Logger) and id(value) not in parents
    return {"object": each(getattr(value, "__dict__", {}).items() if plain else ())}


def _decode(tree: Any, arrays: _Arrays) -> Any:
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind in ("array", "scalar", "bytes"):
        array = arrays[content]
        return array if kind == "array" else array[()] if kind == "scalar" else array.tobytes()
    items = [_decode(item, arrays) for item in content]
    if kind == "record":
        return ArrayRecord({name: Array(array) for name, array in items})
    return (
        Attributes(dict(items))
        if kind == "object"
        else {"dict": dict, "list": list, "tuple": tuple, "set": set}[kind](items)
    )
