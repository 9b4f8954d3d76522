"""Checkpoints: one safetensors file, whose metadata holds as JSON all that is not an array.

Large arrays lie beside it in files of their own, which one checkpoint hands on to the next.
"""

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
from fedltsat.files.attributes import Attributes
from fedltsat.link.storage import StoredRows, StoredVector, active_folder
from fedltsat.records.array_files import ArrayFiles

FORMAT = 2
FILE_BYTES = 2**22  # An array of this size gets a file.
_Arrays = dict[str, NDArray[Any]]


def write_checkpoint(path: Path, state: Mapping[str, Any]) -> None:
    arrays: _Arrays = {}
    files = ArrayFiles(path.with_name("arrays"))
    tree = json.dumps(_encode(dict(state), arrays, files, ()))
    files.commit()
    arrays["tree"] = np.frombuffer(tree.encode(), np.uint8)
    with replacing(path) as temporary:
        try:
            save_file(arrays, temporary, metadata={"format": str(FORMAT)})
        except SafetensorError as error:
            raise OSError(str(error)) from error
    files.remove_others()


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        with safe_open(path, "numpy") as file:
            if (version := (file.metadata() or {}).get("format")) not in ("1", str(FORMAT)):
                raise InputError(f"{path}: format {version!r} is not one that this version reads. Upgrade fedltsat.")
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        files = ArrayFiles(path.with_name("arrays"))
        return dict(_decode(json.loads(arrays["tree"].tobytes()), arrays, files)) | {"format": int(version)}
    except (SafetensorError, OSError, KeyError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: the checkpoint is damaged: {error}.") from None


def _encode(value: Any, arrays: _Arrays, files: ArrayFiles, parents: tuple[int, ...]) -> Any:
    def keep(kind: str, array: NDArray[Any]) -> Any:
        array = np.ascontiguousarray(array).reshape(array.shape)
        if array.nbytes >= FILE_BYTES and array.dtype.kind in "biuf":
            return {kind: [files.add(array), *array.shape]}
        arrays[name := str(len(arrays))] = array
        return {kind: name}

    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays, files, (*parents, id(value))) for item in items]

    match value:
        case np.generic():
            return keep("scalar", np.asarray(value))
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray():
            return keep("array", value)
        case bytes():
            return keep("bytes", np.frombuffer(value, np.uint8))
        case StoredVector():
            return {"vector": files.add(value)}
        case StoredRows():
            return {"rows": each(value.rows)}
        case ArrayRecord():
            return {"record": each((name, array.numpy()) for name, array in value.items())}
        case dict():
            return {"dict": each(value.items())}
        case list() | tuple() | set():
            return {next(kind.__name__ for kind in (list, tuple, set) if isinstance(value, kind)): each(value)}
    # Functions, and whatever else has no plain state, are left as the constructor makes them.
    plain = not callable(value) and not isinstance(value, ModuleType | Logger) and id(value) not in parents
    return {"object": each(getattr(value, "__dict__", {}).items() if plain else ())}


def _decode(tree: Any, arrays: _Arrays, files: ArrayFiles) -> Any:
    if not isinstance(tree, dict):
        return tree
    ((kind, content),) = tree.items()
    if kind in ("array", "scalar", "bytes"):
        array = arrays[content] if isinstance(content, str) else files.array(content[0]).reshape(content[1:])
        return array if kind == "array" else array[()] if kind == "scalar" else array.tobytes()
    if kind == "vector":
        return files.vector(content)
    items = [_decode(item, arrays, files) for item in content]
    if kind == "rows":
        return StoredRows(items, folder) if (folder := active_folder()) else np.array(items)
    if kind == "record":
        return ArrayRecord({name: Array(array) for name, array in items})
    return (
        Attributes(dict(items))
        if kind == "object"
        else {"dict": dict, "list": list, "tuple": tuple, "set": set}[kind](items)
    )
