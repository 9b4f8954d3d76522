"""JSON and TOML, with errors that name the line."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from fedltsat.errors import InputError
from fedltsat.files.text import composed

# Python's parser takes time and memory in the square of a dotted key's length.
MAX_KEY_PARTS = 32
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_PARTS}}}""")


def is_json(text: str) -> bool:
    """Whether it begins like a JSON object or a list of them, perhaps under comments. `[title]` does not."""
    return re.match(r"(?:\s*+//.*+)*+\s*+(\{|\[\s*+[{\[\]])", text) is not None


def parse_json(text: str, source: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cure = "Was it cut short?"
        if text.startswith(("//", "/*"), error.pos):
            cure = "Remove the comment."
        elif text.startswith(("]", "}"), error.pos) and text[: error.pos].rstrip().endswith(","):
            cure = "Remove the comma after the last item."
        raise InputError(f"{source}, line {error.lineno}: not valid JSON: {error.msg}. {cure}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: not valid JSON: nested too deeply, or holds too long a number.") from None


def parse_toml(text: str, source: str) -> dict[str, Any]:
    if key := _LONG_KEY.search(text):
        number = text.count("\n", 0, key.start()) + 1
        raise InputError(f"{source}, line {number}: a dotted key with more than the limit of {MAX_KEY_PARTS} parts.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, where = str(error).partition(" (at ")
        line = f", {where.split(',')[0]}" if where.startswith("line") else ""
        raise InputError(
            f"{source}{line}: not valid TOML: {cause}. Text needs straight quotes, and a path with \\ single ones."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: not valid TOML: nested too deeply, or holds too long a number.") from None


def parse_literal(text: str) -> Any:
    """The number, truth value or list that text from a command line spells, and else the text itself."""
    try:
        return parse_toml(f"value = {text.lower() if text in ('True', 'False') else text}", "")["value"]
    except InputError:
        return float(text) if re.fullmatch(r"-?(\.\d+|\d+\.)", text) else text


def plain_fields(record: Mapping[str, Any]) -> dict[str, str]:
    """An object's numbers and text, all as text. Nulls, lists and inner objects are left out."""
    return {_whole(key): _whole(str(value)) for key, value in record.items() if isinstance(value, str | int | float)}


def _whole(text: str) -> str:
    """JSON can spell half of a character, which no file could then be written with."""
    return text.strip() if text.isascii() else composed(text.encode(errors="replace").decode().strip())
