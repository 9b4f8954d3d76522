"""Each image's class and split: from the folders that hold it, or from a table."""

import posixpath
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from fedltsat.errors import InputError, listing, log
from fedltsat.tasks.images.archive import ImageArchive
from fedltsat.tasks.images.label_tables import read_label_tables
from fedltsat.tasks.images.splits import Split, split_named

# Folders that sort files by what they are, and not by what they show. The last is a band of Sentinel-2.
_NO_CLASS = re.compile(r"images?|imgs?|masks?|labels?|annotations?|gt|ground.?truths?|b0\d", re.I)
MOST_LONE_CLASSES = 20


class Entry(NamedTuple):
    name: str
    label: str
    split: Split | None
    folders: tuple[str, ...]  # Those above it that are neither its class nor its split.


@dataclass(frozen=True)
class Catalogue:
    """The images that have a class. Either all have a split, or none has."""

    classes: list[str]
    entries: list[Entry]


def catalogue(archive: ImageArchive) -> Catalogue:
    listed = read_label_tables(archive)
    places = _places({posixpath.dirname(name) for name in archive.names})
    entries = []
    for name in archive.names:
        split, folders = places[posixpath.dirname(name)]
        split = listed.splits.get(name, split)
        if name in listed.labels:
            entries.append(Entry(name, listed.labels[name], split, folders))
        elif folders and not listed.labels:
            entries.append(Entry(name, folders[-1], split, folders[:-1]))

    if not entries:
        found = sorted({posixpath.basename(folder) for folder in places} - {""})
        raise _mistake(archive, found, "no image is in a class folder")
    if not listed.labels:
        _check_folders(archive, entries)
    entries = _with_whole_splits(archive, entries)
    if unused := sorted(set(archive.names) - {entry.name for entry in entries}):
        why = f"have no label in {listing(listed.tables, 3)}" if listed.labels else "are in no class folder"
        log.warning(f"{archive.path}: {len(unused):,} images are ignored, as they {why}: {listing(unused, 3)}.")
    if others := sorted(set(archive.others) - set(listed.tables)):
        log.warning(
            f"{archive.path}: ignored, as they are not JPEG, PNG or TIFF images, or tables of their labels:"
            f" {listing(others, 3)}."
        )
    labels = {entry.label for entry in entries}
    classes = in_natural_order(labels) if listed.labels else sorted(labels)
    _check_classes(archive, classes, entries)
    return Catalogue(classes, entries)


def in_natural_order(names: Iterable[str]) -> list[str]:
    """With 2 before 10."""
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name))


def _places(folders: set[str]) -> dict[str, tuple[Split | None, tuple[str, ...]]]:
    """Each folder's split, and the rest of its path below the folders that wrap everything."""
    paths = {folder: [part for part in folder.split("/") if part not in ("", ".")] for folder in folders}
    # A folder that wraps everything, such as the one that an archive unpacks into, carries no meaning.
    top = len(posixpath.commonprefix([path for path in paths.values() if path] or [[]]))
    paths = {folder: path[top:] or path[-1:] * (len(paths) == 1) for folder, path in paths.items()}
    named = cache(split_named)
    last = {path[-1] for path in paths.values() if path}
    # Beside `car` and `ship`, `train` is a class.
    classes = last if set(map(named, last)) <= {None, "train"} and not all(map(named, last)) else set()
    places = {}
    for folder, path in paths.items():
        splits = [None if at == len(path) and part in classes else named(part) for at, part in enumerate(path, 1)]
        if len(set(splits) - {None}) > 1 and splits[-1] == "train":  # As in `test/train`.
            splits[-1] = None
        rest = tuple(part for part, split in zip(path, splits, strict=True) if not split)
        places[folder] = (next(filter(None, splits), None), rest)
    return places


def _check_folders(archive: ImageArchive, entries: list[Entry]) -> None:
    classes = sorted({entry.label for entry in entries})
    if odd := [name for name in classes if _NO_CLASS.fullmatch(name)]:
        raise _mistake(archive, classes, f"{odd[0]} names a kind of file")
    above = {entry.folders[:depth] for entry in entries for depth in range(1, len(entry.folders) + 1)}
    if stray := next((entry for entry in entries if (*entry.folders, entry.label) in above), None):
        raise _mistake(archive, classes, f"{stray.name} lies beside folders of other images")


def _with_whole_splits(archive: ImageArchive, entries: list[Entry]) -> list[Entry]:
    splits = {entry.split for entry in entries}
    if not splits & {"validation", "test"} or len(splits) == 1:
        return [entry._replace(split=None) for entry in entries]
    if None in splits and "train" in splits:
        stray = next(entry.name for entry in entries if not entry.split)
        raise InputError(f"{archive.place(stray)} is in no train, validation or test set, as the others are. Move it.")
    if not splits & {None, "train"}:
        raise InputError(f"{archive.path}: has validation and test images, but none to train on.")
    return [entry._replace(split=entry.split or "train") for entry in entries]


def _check_classes(archive: ImageArchive, classes: list[str], entries: list[Entry]) -> None:
    if len(classes) < 2:
        raise InputError(
            f"{archive.path}: every image is of the class {classes[0]}. At least two class folders are needed,"
            " or a CSV file with the columns image and label."
        )
    spellings: dict[str, str] = {}
    for name in classes:
        plain = re.sub(
            r"(?<=[^\W\d])[\s_-]+(?=[^\W\d])", "", unicodedata.normalize("NFKC", name).strip(" .").casefold()
        )
        if (other := spellings.setdefault(plain, name)) != name:
            raise _mistake(archive, classes, f"{other!r} and {name!r} differ only in spelling")
    lone = sum(count == 1 for count in Counter(entry.label for entry in entries).values())
    if lone > max(MOST_LONE_CLASSES, len(classes) / 2):
        raise _mistake(archive, classes, f"{lone:,} of them have one image each")
    trained = {entry.label for entry in entries if entry.split in (None, "train")}
    if unseen := [name for name in classes if name not in trained]:
        raise _mistake(archive, classes, f"no training image is of {listing(unseen, 3)}")


def _mistake(archive: ImageArchive, classes: list[str], cause: str) -> InputError:
    found = f"the classes would be {listing(classes)}, which looks like a mistake: " if classes else ""
    unread = [name for name in archive.others if name.lower().endswith((".csv", ".tsv", ".xlsx", ".json"))]
    return InputError(
        f"{archive.path}: {found}{cause}. Give each class a folder, or put a CSV file with the columns image and label"
        f" beside the images{f' ({listing(unread, 3)} gave no labels)' if unread else ''}."
    )
