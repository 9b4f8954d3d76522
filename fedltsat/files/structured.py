"""JSON, with errors that name the line."""

import json
from collections.abc import Mapping
from typing import Any

from fedltsat.errors import InputError


def parse_json(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}. Was it cut short?") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: not valid JSON: nested too deeply, or holds too long a number.") from None


def plain_fields(record: Mapping[str, Any]) -> dict[str, str]:
    """An object's numbers and text, all as text. Nulls, lists and inner objects are left out."""
    return {_whole(key): _whole(str(value)) for key, value in record.items() if isinstance(value, str | int | float)}


def _whole(text: str) -> str:
    """JSON can spell half of a character, which no file could then be written with."""
    return text.strip() if text.isascii() else text.encode(errors="replace").decode().strip()
