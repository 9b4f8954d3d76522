"""Delimited tables, whatever the delimiter, the decimal mark and the title above them."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TextIO

from fedltsat.errors import InputError

HEADER_SEARCH_LINES = 50
DELIMITERS = ",;\t|"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Minus signs, and the full-width forms that East Asian keyboards type.
PLAIN_SIGNS = {0x2212: "-", 0x2013: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '\u2019\u202f])\d{3}(?:\1\d{3})*+([.,]\d++)?")
_BRACKETS = re.compile(r"\([^()]*+\)|\[[^\[\]]*+\]")
_RULE = re.compile(r"(:?-++:?|=++)?")  # Under the header of a table in Markdown.
_UNIT = re.compile(
    r"[°º]|(?<![a-z])(deg|degrees?|rad|radians?|k?m|(kilo)?met(er|re)s?|ft|feet|north|south|east|west|[nsew]|sec|"
    r"seconds?|min|utcg?|gmt|tai|lclg|iso|yyyy|revs?|[kmg]?bps|units?)(?![a-z])",
    re.I,
)


@dataclass(frozen=True)
class Row:
    """A line of a table, with its cells under the names that the reader asked for."""

    place: str
    cells: dict[str, str]
    block: int  # How many times the header has been repeated above this row.


@dataclass(frozen=True)
class Table:
    """A table whose header was found. `units` is the row of units under the header, if it has one."""

    source: str
    text: str
    delimiter: str
    header_line: int
    header: list[str]
    positions: dict[str, int]
    units: list[str] = field(default_factory=list)

    @property
    def titles(self) -> dict[str, str]:
        """The title of each column that was asked for."""
        return {name: self.title(position) for name, position in self.positions.items()}

    def title(self, position: int) -> str:
        """A column's title as it was written, and in brackets after it what the row of units says."""
        unit = self.units[position].strip("()[]- ") if position < len(self.units) else ""
        return f"{self.header[position]} ({unit})" if unit else self.header[position]

    def rows(self) -> Iterator[Row]:
        """Every row but blank lines, `#` comments, rules, the units and repeats of the header."""
        for place, cells, block in self.lines():
            named = {name: cells[at] if at < len(cells) else "" for name, at in self.positions.items()}
            yield Row(place, named, block)

    def lines(self) -> Iterator[tuple[str, list[str], int]]:
        """The place, cells and block of each of `rows`. Empty cells at a line's end are left off."""
        body = self.text.split("\n", self.header_line)[self.header_line :]
        reader = csv.reader(io.StringIO("".join(body)), delimiter=self.delimiter, skipinitialspace=True, strict=False)
        block = 0
        try:
            for raw in reader:
                cells = _trimmed(raw)
                if cells == self.units or all(map(_RULE.fullmatch, cells)):
                    continue
                if cells == self.header:
                    block += 1
                    continue
                if cells[0].startswith("#") and (len(cells) < len(self.header) or cells[0][1:2] == " "):
                    continue
                place = f"{self.source}, line {self.header_line + reader.line_num}"
                if len(cells) > len(self.header):
                    raise InputError(
                        f"{place}: {len(cells)} cells under {len(self.header)} titles."
                        f" Put quotes around a value that holds {self.delimiter!r}."
                    )
                if any(cell.count("\n") > 1 for cell in cells):
                    raise InputError(f"{place}: a quote opened above this line is never closed.")
                yield place, [unguarded(cell) for cell in cells], block
        except csv.Error as error:
            raise InputError(f"{self.source}, line {self.header_line + reader.line_num}: {error}.") from None


def find_table(
    text: str,
    source: str,
    columns: Mapping[str, Collection[str]],
    required: Collection[str],
    key: Callable[[str], str] | None = None,
    numeric: Collection[str] = (),
) -> Table | None:
    """The table whose header has the required columns. Each column lists its titles, best first.

    Args:
        key: Turns a title into what `columns` lists, and leaves repeated titles to the caller. Default: `title_key`.
        numeric: Columns of numbers or times. A first row that has units and no figures in these is a row of units.
    """
    for number, line in enumerate(text[: 2**16].split("\n")[:HEADER_SEARCH_LINES], 1):
        for delimiter in DELIMITERS:
            header = split_line(line, delimiter)
            keys = list(map(key or title_key, header))
            positions = {}
            for name, titles in columns.items():
                if found := [title for title in titles if title in keys]:
                    positions[name] = keys.index(found[0])
            if all(name in positions for name in required):
                for at in [] if key else positions.values():
                    if keys.count(keys[at]) > 1:
                        raise InputError(f"{source}, line {number}: two columns are called {header[at][:40]!r}.")
                table = Table(source, text, delimiter, number, header, positions)
                return replace(table, units=_units_under(table, numeric)) if numeric else table
    return None


def _units_under(table: Table, numeric: Collection[str]) -> list[str]:
    _, cells, _ = next(table.lines(), ("", [], 0))
    figures = [cells[at] for name, at in table.positions.items() if name in numeric and at < len(cells)]
    has_figure = any(re.match(r"[\W_]*+(?:[NSEW]\W*+)?\d(?!/[a-z])", cell, re.I) for cell in figures)
    return cells if not has_figure and any(map(_UNIT.search, figures)) else []


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, or none if it cannot be a row."""
    try:
        return _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:
        return []


def title_key(title: str) -> str:
    """A column's title without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", _BRACKETS.sub("", title.lower()))


def bracketed(title: str) -> list[str]:
    """What a title holds in brackets."""
    return [found[1:-1].strip() for found in _BRACKETS.findall(title)]


def parse_number(text: str, place: str, name: str, decimal_mark: str | None = None) -> float:
    """A finite number. Thousands may be grouped only where the decimal mark is known."""
    plain = text.strip().lstrip("'").translate(PLAIN_SIGNS)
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


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
