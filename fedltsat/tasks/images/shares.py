"""Dividing an album into a test set and a share for each satellite."""

import json
import re
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from fedltsat.errors import InputError, log
from fedltsat.files.structured import parse_json
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks.images.archive import MANIFEST, ImageArchive

FORMAT = 1
VALIDATION_SHARE = 1 / 8
Labelled = list[tuple[str, int]]


@dataclass(frozen=True)
class Division:
    classes: list[str]
    test: Labelled
    shares: dict[int, Labelled]


def divide(album: ImageArchive, options: Images, satellites: int, seed: int) -> Division:
    if album.has_manifest:
        return _read_manifest(album)
    paths = [name.split("/") for name in album.names]
    # Folders that wrap everything, such as the one that an archive unpacks into, carry no meaning.
    levels = 2 if options.split == "folders" else 1
    top = 0
    while all(len(path) > top + levels + 1 and path[top] == paths[0][top] for path in paths):
        top += 1
    if shallow := [name for name, path in zip(album.names, paths, strict=True) if len(path) < top + levels + 1]:
        raise InputError(
            f"{album.path}: {shallow[0]} is not in a folder like satellite/class, which task.split=folders needs."
        )
    class_names = [path[-2] for path in paths]
    classes = sorted(set(class_names))
    if len(classes) < 2:
        raise InputError(
            f"{album.path}: every image is of the class {classes[0]}. At least two class folders are needed."
        )
    labels = np.searchsorted(classes, class_names)

    held, training = _hold_out(labels, options)
    random = np.random.default_rng([seed, 2])
    owners = np.zeros(len(labels), np.int64)
    if options.split == "folders":
        owners = _folder_owners([path[top] for path in paths], satellites, album.path)
    elif options.split == "iid":
        owners[random.permutation(training)] = np.arange(len(training)) % satellites
    else:
        for label in range(len(classes)):
            members = training[labels[training] == label]
            owners[members] = random.choice(satellites, len(members), p=random.dirichlet([options.alpha] * satellites))

    shares: dict[int, Labelled] = {share: [] for share in range(satellites)}
    for at in training.tolist():
        shares[int(owners[at])].append((album.names[at], int(labels[at])))
    if empty := sum(not share for share in shares.values()):
        log.warning(f"{empty} of {satellites} satellites have no image in this split. They take part with no data.")
    return Division(classes, [(album.names[at], int(labels[at])) for at in held], shares)


def export_shares(album: ImageArchive, division: Division, shares: Sequence[int], target: Path) -> None:
    """Write a zip that holds only these shares. With none it holds the test set, for the ground."""
    part = Division(
        division.classes, [] if shares else division.test, {share: division.shares[share] for share in shares}
    )
    with zipfile.ZipFile(target, "w") as archive:
        archive.writestr(MANIFEST, json.dumps({"format": FORMAT, **asdict(part)}))
        for labelled in [part.test, *part.shares.values()]:
            for name, _ in labelled:
                archive.writestr(name, album.read(name))


def _hold_out(labels: np.ndarray, options: Images) -> tuple[np.ndarray, np.ndarray]:
    """The images to score on, and those to train on. No seed moves them, so tuning never sees a test image."""
    random = np.random.default_rng(0)
    held, training = [], []
    for label in range(labels.max() + 1):
        members = random.permutation(np.flatnonzero(labels == label))
        test, rest = np.split(members, [min(max(1, round(options.test_fraction * len(members))), len(members) - 1)])
        if options.holdout == "validation":
            test, rest = np.split(rest, [min(max(1, round(VALIDATION_SHARE * len(rest))), len(rest) - 1)])
        held.append(test)
        training.append(rest)
    return np.sort(np.concatenate(held)), np.sort(np.concatenate(training))


def _folder_owners(folders: list[str], satellites: int, place: Path) -> np.ndarray:
    in_order = sorted(set(folders), key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    if len(in_order) != satellites:
        raise InputError(
            f"{place}: has {len(in_order)} satellite folders, but the constellation has {satellites} satellites."
        )
    owner = {name: share for share, name in enumerate(in_order)}
    return np.array([owner[name] for name in folders])


def _read_manifest(album: ImageArchive) -> Division:
    place = f"{album.path}: {MANIFEST}"
    match parse_json(album.read(MANIFEST).decode(errors="replace"), place):
        case {"format": 1, "classes": classes, "test": test, "shares": shares}:
            return Division(classes, test, {int(share): labelled for share, labelled in shares.items()})
    raise InputError(f"{place} is not in a format that this version reads.")
