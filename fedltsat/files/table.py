"""Delimited tables, whatever the delimiter, the decimal mark and the title above them."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TextIO

from fedltsat.errors import InputError

HEADER_SEARCH_LINES = 50
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '\u2019\u202f])\d{3}(\1\d{3})*([.,]\d+)?")


@dataclass(frozen=True)
class Row:
    """A line of a table, with its cells under the names that the reader asked for."""

    place: str
    cells: dict[str, str]
    block: int  # How many times the header has been repeated above this row.


@dataclass(frozen=True)
class Table:
    """A table whose header was found. `titles` holds each column's title as it was written."""

    source: str
    text: str
    delimiter: str
    header_line: int
    header: list[str]
    positions: dict[str, int]

    @property
    def titles(self) -> dict[str, str]:
        return {name: self.header[position] for name, position in self.positions.items()}

    def rows(self) -> Iterator[Row]:
        """Every row but blank lines, `#` comments and repeats of the header."""
        body = io.StringIO(self.text.split("\n", self.header_line)[-1] if self._has_body else "")
        reader = csv.reader(body, delimiter=self.delimiter, skipinitialspace=True, strict=False)
        block = 0
        try:
            for raw in reader:
                cells = _trimmed(raw)
                place = f"{self.source}, line {self.header_line + reader.line_num}"
                if not cells or (cells[0].startswith("#") and (len(cells) < len(self.header) or cells[0][1:2] == " ")):
                    continue
                if cells == self.header:
                    block += 1
                    continue
                if len(cells) > len(self.header):
                    raise InputError(
                        f"{place}: {len(cells)} cells under {len(self.header)} titles."
                        f" Put quotes around a value that holds {self.delimiter!r}."
                    )
                if any(cell.count("\n") > 1 for cell in cells):
                    raise InputError(f"{place}: a quote opened above this line is never closed.")
                cells += [""] * (len(self.header) - len(cells))
                yield Row(place, {name: _unguarded(cells[at]) for name, at in self.positions.items()}, block)
        except csv.Error as error:
            raise InputError(f"{self.source}, line {self.header_line + reader.line_num}: {error}.") from None

    @property
    def _has_body(self) -> bool:
        return self.text.count("\n") >= self.header_line


def find_table(
    text: str, source: str, columns: Mapping[str, Collection[str]], required: Collection[str]
) -> Table | None:
    """The table whose header has the required columns. Each column lists its titles, best first."""
    for number, line in enumerate(text[: 2**16].split("\n")[:HEADER_SEARCH_LINES], 1):
        for delimiter in ",;\t|":
            header = _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
            keys = [title_key(title) for title in header]
            positions = {}
            for name, titles in columns.items():
                if found := [title for title in titles if title in keys]:
                    positions[name] = keys.index(found[0])
            if all(name in positions for name in required):
                for at in positions.values():
                    if keys.count(keys[at]) > 1:
                        raise InputError(f"{source}, line {number}: two columns are called {header[at]!r}.")
                return Table(source, text, delimiter, number, header, positions)
    return None


def title_key(title: str) -> str:
    """A column's title without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", title.lower())


def parse_number(text: str, place: str, name: str, decimal_mark: str | None = None) -> float:
    """A finite number. Thousands may be grouped only where the decimal mark is known."""
    plain = text.strip().lstrip("'").replace("\u2212", "-").replace("\u2013", "-")
    grouped = _GROUPED.fullmatch(plain)
    if grouped and decimal_mark and grouped[1] != decimal_mark:
        plain = plain.replace(grouped[1], "")
    plain = plain.replace(",", ".")
    if not _NUMBER.fullmatch(plain) or not math.isfinite(float(plain)):
        raise InputError(f"{place}: {name} " + (f"{text[:40]!r} is not a number." if plain else "is missing."))
    return float(plain)


def write_rows(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    """Write CSV rows in which no text can run as a spreadsheet formula."""
    csv.writer(file, lineterminator="\n").writerows(
        ["'" + cell if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row]
        for row in rows
    )


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """What `write_rows` would write."""
    buffer = io.StringIO()
    write_rows(buffer, rows)
    return buffer.getvalue()


def csv_cell(value: object) -> str:
    """One cell as `write_rows` would write it, for tables that repeat a few names very often."""
    return csv_text([[value, ""]]).removesuffix(",\n")


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
