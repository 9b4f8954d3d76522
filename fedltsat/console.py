"""Output that neither a narrow encoding nor a closed pipe can stop a run with."""

import codecs
import io
import os
import sys
import unicodedata
from contextlib import suppress
from typing import Any

_RESPELL = "fedltsat-respell"
_SPELLINGS = {"±": "+/-", "×": "x", "−": "-", "–": "-", "—": "-", "·": ".", "°": " deg", "≤": "<=", "≥": ">="}
_SPELLINGS |= {"ø": "o", "Ø": "O", "ß": "ss", "æ": "ae", "’": "'", "‘": "'", "“": '"', "”": '"', "━": "-"}


def say(text: str) -> None:
    """Print a line now, as far as the console can show it. If no one reads any more, the work goes on."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with suppress(BrokenPipeError):
        print(text.encode(encoding, _RESPELL).decode(encoding), flush=True)


def guard_console() -> None:
    """Make all of a program's output as safe as `say`."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None or stream is not getattr(sys, f"__{name}__"):
            continue
        stream.reconfigure(errors=_RESPELL)
        if not stream.isatty():
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(pipe, stream.encoding, _RESPELL, line_buffering=True))


class _Pipe(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
            return len(data)


def _respell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if (name := unicodedata.name(character, "")).startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or unaccented or character.encode("ascii", "backslashreplace").decode()


codecs.register_error(_RESPELL, _respell)
