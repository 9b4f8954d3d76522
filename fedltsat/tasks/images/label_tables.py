"""Labels, and splits, from tables beside the images."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fedltsat.errors import InputError, listing, log
from fedltsat.files.table import Row, find_table
from fedltsat.files.text import text_of
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.splits import Split, split_named

# Each column's titles, best first.
COLUMNS = {
    "image": (
        *("filepath", "imagepath", "imgpath", "path", "filename", "filenames", "imagefilename", "imagefile"),
        *("imagename", "imgname", "image", "images", "img", "file", "fname", "tile", "patch", "chip"),
        *("imageid", "imgid", "fileid", "tileid", "patchid", "chipid", "name", "id"),
    ),
    "label": (
        *("classname", "labelname", "categoryname", "label", "labels", "class", "classes", "classlabel", "category"),
        *("landcover", "landuse", "target", "classid", "labelid", "categoryid", "tag", "tags", "y"),
    ),
    "split": ("split", "set", "subset", "partition", "usage"),
}
MAX_TABLES = 100
MOST_FOLDERS = 4  # Of a path, these are compared.


@dataclass
class Listed:
    """What the tables say of each image, and which files were read as tables."""

    labels: dict[str, str] = field(default_factory=dict)
    splits: dict[str, Split] = field(default_factory=dict)
    tables: list[str] = field(default_factory=list)


def read_label_tables(archive: ImageArchive) -> Listed:
    """Every CSV file that names some of the images. A row gives a path, a file's name, or that without its ending."""
    listed = Listed()
    sources = [name for name in archive.others if name.lower().endswith((".csv", ".tsv"))]
    # A table for each image is something else, and a competition's sample has made-up labels.
    sources = [name for name in sources if "submission" not in name.lower()] if len(sources) <= MAX_TABLES else []
    index = _index(archive.names) if sources else {}
    for source in sources:
        folder, file_name = posixpath.split(source)
        own_split = split_named(posixpath.splitext(file_name)[0], loosely=True)
        absent, found = [], False
        for row in _rows(archive, source):
            if not (candidates := _candidates(row.cells["image"], index)):
                absent.append(row.cells["image"])
                continue
            found, split = True, _split(row) or own_split
            name = _choose(candidates, folder, split, row)
            if label := _label(row):
                _note(listed.labels, name, label, row)
            if split:
                _note(listed.splits, name, split, row)
        if found:
            listed.tables.append(source)
        if found and any(absent):
            log.warning(f"{archive.place(source)} names images that are not there: {listing(filter(None, absent), 3)}.")
    return listed


def _rows(archive: ImageArchive, source: str) -> Iterator[Row]:
    place = archive.place(source)
    text = text_of(archive.read(source), place)
    table = find_table(text, place, COLUMNS, ("image", "label")) or find_table(text, place, COLUMNS, ("image", "split"))
    # With no header, a first line of two cells that begins with an image's name is the first row.
    bare = re.match(r'\s{0,99}"?[^,;\t\n]{1,999}\.(?:jpe?g|png|tiff?)"?([,;\t])[^,;\t\n]+(\n|$)', text, re.I)
    if table is None and bare:
        table = find_table(f"image{bare[1]}label\n{text}", f"{place} (with a header added)", COLUMNS, ())
    return table.rows() if table else iter(())


def _index(names: list[str]) -> dict[str, list[str]]:
    """The images under every end of their path, in lower case, with and without the file's ending."""
    index: dict[str, list[str]] = {}
    for name in names:
        parts = name.lower().split("/")[-MOST_FOLDERS - 1 :]
        for end in ("/".join(parts[at:]) for at in range(len(parts))):
            for key in (end, end.rpartition(".")[0]):
                index.setdefault(key, []).append(name)
        if len(parts) > 1:
            index.setdefault(f"{parts[-2]}/", [])
    return index


def _candidates(cell: str, index: dict[str, list[str]]) -> list[str]:
    """The images whose path ends most like the cell. It may have been written on another machine."""
    parts = cell.replace("\\", "/").lower().split("/")[-MOST_FOLDERS - 1 :]
    # `a/1.png` is not `b/1.png`, if there is a folder `a`.
    shortest = 2 if len(parts) > 1 and f"{parts[-2]}/" in index else 1
    ends = ("/".join(parts[at:]) for at in range(len(parts) - shortest + 1))
    return next((index[end] for end in (*ends, _whole(cell)) if end in index), [])


def _choose(candidates: list[str], folder: str, split: Split | None, row: Row) -> str:
    """Among images of one name, the one beside the table, or in the folder of its split."""
    if len(candidates) > 1:
        candidates = [name for name in candidates if name.startswith(f"{folder}/")] or candidates
    if len(candidates) > 1 and split:
        candidates = [name for name in candidates if split in map(split_named, name.split("/")[:-1])] or candidates
    if len(candidates) > 1:
        raise InputError(f"{row.place}: {row.cells['image']} could be {listing(candidates, 3)}. Give its folder too.")
    return candidates[0]


def _label(row: Row) -> str:
    label = row.cells.get("label", "")
    if re.search(r"[;|]|^\[.*,", label):
        raise InputError(f"{row.place}: {label[:60]!r} looks like several labels, but an image can have only one.")
    if label.lower() in ("nan", "n/a", "#n/a", "null"):
        return ""
    return _whole(label)


def _whole(cell: str) -> str:
    """A whole number without the `.0` that pandas gives it."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)


def _split(row: Row) -> Split | None:
    cell = row.cells.get("split", "")
    if cell and not split_named(cell):
        raise InputError(f"{row.place}: the split is {cell[:40]!r}, but must be train, validation or test.")
    return split_named(cell)


def _note(known: dict[str, Any], name: str, value: str, row: Row) -> None:
    if known.setdefault(name, value) != value:
        raise InputError(f"{row.place}: {name} is {value} here, but was listed as {known[name]}. Keep one.")
