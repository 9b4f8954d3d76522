"""Notes: the config that rides with a model, and the metrics that ride with an update. They are compact JSON."""

import base64
import json
from collections.abc import Mapping
from typing import Any

Note = Mapping[str, Any]  # Numbers, truth values, text, bytes, and lists or notes of them.
_BYTES = "\0"


def write_note(note: Note | None) -> bytes:
    """An empty note takes no bytes."""
    return json.dumps(dict(note), separators=(",", ":"), default=_plain).encode() if note else b""


def read_note(data: bytes) -> Note:
    """Raises ValueError if the bytes hold none."""
    try:
        note = json.loads(data, object_hook=_with_bytes) if data else {}
    except (RecursionError, TypeError) as error:
        raise ValueError("not a note") from error
    if not isinstance(note, dict):
        raise ValueError("not a note")
    return note


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return {_BYTES: base64.b85encode(value).decode()}
    return dict(value) if isinstance(value, Mapping) else value.tolist()


def _with_bytes(values: dict[str, Any]) -> Any:
    return base64.b85decode(values[_BYTES]) if values.keys() == {_BYTES} else values
