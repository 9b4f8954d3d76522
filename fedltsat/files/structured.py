"""JSON, with errors that name the line."""

import json
from typing import Any

from fedltsat.errors import InputError


def parse_json(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}. Was it cut short?") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: not valid JSON: nested too deeply, or holds too long a number.") from None
