"""The one place where a user's file becomes text."""

import codecs
import re
import unicodedata
from pathlib import Path

from fedltsat.errors import InputError, log

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Office document. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF": "a PDF. Export the data as text",
    b"{\\rtf": "rich text. Save it as plain text",
}
_WEB_PAGE = re.compile(r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html|head|body)\b", re.I | re.S)
_INVISIBLE = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " "}
# Python sorts a run of accents in quadratic time, so they are composed a piece at a time.
_ACCENTED = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]{1,200}")
_FENCE = re.compile(r"^[ \t]*+(?:`{3,}+|~~~)[ \t]*+[\w+-]*+[ \t]*+$", re.M)


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text with plain newlines, whatever its encoding. Of a pasted code fence, what is inside it."""
    try:
        oversize = path.stat().st_size > limit_bytes
        with path.open("rb") as file:
            # Asking for a number of bytes reserves them all, but a pipe's length is not known beforehand.
            data = b"" if oversize else file.read(-1 if path.is_file() else limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if oversize or len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes >> 20} MB.")
    return text_of(data, path)


def text_of(data: bytes, path: Path | str) -> str:
    """The same for a file's bytes, such as those of a zip's member."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {kind}.")

    text = _decode(data, path).rstrip("\0")
    text = composed(text)
    for found, plain in _INVISIBLE.items():
        text = text.replace(found, plain)
    if "\0" in text:
        raise InputError(f"{path}: this is a binary file, not text.")
    if _WEB_PAGE.match(text[:4096]):
        raise InputError(f"{path}, line 1: this is a saved web page, not data. Download the raw file.")
    return _unfenced(text, path) if "```" in text or "~~~" in text else text


def composed(text: str) -> str:
    """With each accent joined to its letter, so that a name has one spelling."""
    return text if text.isascii() else _ACCENTED.sub(lambda piece: unicodedata.normalize("NFC", piece[0]), text)


def _unfenced(text: str, path: Path | str) -> str:
    """The text without Markdown's fences and the prose around them. Lines keep their numbers."""
    pieces = _FENCE.split(text)
    if len(pieces) == 1 or '"""' in pieces[0] or "'''" in pieces[0]:  # The second is a fence within TOML's text.
        return text
    # With a fence left open there is no telling inside from outside, and tildes may be only a bulletin's rules.
    if len(pieces) % 2 and "```" in text:
        if prose := "\n".join(pieces[::2]).strip():
            log.warning(f"{path}: the text outside the code fence is not read: {prose[:60]!r}.")
        pieces[::2] = ["\n" * piece.count("\n") for piece in pieces[::2]]
    return "".join(pieces)


def _decode(data: bytes, path: Path | str) -> str:
    encoding = _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: broken {encoding} at byte {error.start}. Was it cut short?") from None
        # Code pages seldom spell valid UTF-8 by chance, so much of it means a damaged file and not another encoding.
        patched = data.decode("utf-8", errors="replace")
        if 2 * patched.count("\ufffd") <= len(patched) - len(patched.encode("ascii", "ignore")):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: a byte that is not UTF-8, in a file that otherwise is.") from None
    encoding = _code_page(data)
    log.warning(f"{path} is not UTF-8, so it was read as {encoding}. If names look wrong, save it as UTF-8.")
    return data.decode(encoding, errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) * 4 > len(head):  # UTF-16 with no mark: every other byte of ASCII is zero.
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    # Detectors misjudge a few accents among digits, and those are nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    wordy = b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())[: 2**16]
    best = from_bytes(wordy, cp_isolation=["cp1252", "cp1251", "cp1253", "cp932", "gb18030"]).best()
    return best.encoding if best else "cp1252"
