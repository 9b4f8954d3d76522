"""Dividing the images into a test set and a share for each satellite."""

import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fedltsat.errors import InputError, log
from fedltsat.files.structured import parse_json
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks.images.archive import MANIFEST, ImageArchive
from fedltsat.tasks.images.labels import Entry, catalogue, in_natural_order

FORMAT = 1
VALIDATION_SHARE = 1 / 8
Labelled = list[tuple[str, int]]


@dataclass(frozen=True)
class Division:
    classes: list[str]
    test: Labelled
    shares: dict[int, Labelled]
    unused: list[str] = field(default_factory=list)  # Held out, and not scored on in this run.

    @property
    def training(self) -> list[str]:
        return [name for share in self.shares.values() for name, _ in share]

    @property
    def names(self) -> list[str]:
        return self.training + [name for name, _ in self.test]


def divide(archive: ImageArchive, options: Images, satellites: int, seed: int) -> Division:
    if archive.has_manifest:
        return _read_manifest(archive)
    found = catalogue(archive)
    classes, entries = found.classes, found.entries
    numbers = {name: label for label, name in enumerate(classes)}
    labels = np.array([numbers[entry.label] for entry in entries])

    held, training = _users_split(archive, entries, labels, options) if entries[0].split else _hold_out(labels, options)
    if not len(held):
        log.warning(f"{archive.path}: has too few images to hold any out, so the run has no score.")
    random = np.random.default_rng([seed, 2])
    owners = np.zeros(len(labels), np.int64)
    if options.split == "folders":
        owners[training] = _folder_owners([entries[at] for at in training], satellites, archive.path)
    elif options.split == "iid":
        owners[random.permutation(training)] = np.arange(len(training)) % satellites
    else:
        for label in range(len(classes)):
            members = training[labels[training] == label]
            owners[members] = random.choice(satellites, len(members), p=random.dirichlet([options.alpha] * satellites))

    shares: dict[int, Labelled] = {share: [] for share in range(satellites)}
    for at in training.tolist():
        shares[int(owners[at])].append((entries[at].name, int(labels[at])))
    if empty := sum(not share for share in shares.values()):
        log.warning(f"{empty} of {satellites} satellites have no image in this split. They take part with no data.")
    unused = [entries[at].name for at in np.setdiff1d(np.arange(len(entries)), [*held, *training])]
    return Division(classes, [(entries[at].name, int(labels[at])) for at in held], shares, unused)


def export_shares(archive: ImageArchive, division: Division, shares: Sequence[int], target: Path) -> Division:
    """Write a zip that holds only these shares. With none it holds the test set, for the ground."""
    part = Division(
        division.classes, [] if shares else division.test, {share: division.shares[share] for share in shares}
    )
    with zipfile.ZipFile(target, "w") as file:
        file.writestr(
            MANIFEST, json.dumps({"format": FORMAT, "classes": part.classes, "test": part.test, "shares": part.shares})
        )
        for name in part.names:
            file.writestr(name, archive.read(name))
    return part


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


def _users_split(
    archive: ImageArchive, entries: list[Entry], labels: np.ndarray, options: Images
) -> tuple[np.ndarray, np.ndarray]:
    """The same, where the user has made the sets. Only the training set is ever trained on."""
    splits = np.array([entry.split for entry in entries])
    training, validation, test = (np.flatnonzero(splits == split) for split in ("train", "validation", "test"))
    if options.test_fraction != Images.model_fields["test_fraction"].default:
        log.warning(f"task.test-fraction is not used, as {archive.path} has its own training and held-out sets.")
    if options.holdout == "test":
        if not len(test):
            log.warning(f"{archive.path}: has no test set, so the score is that of its validation set.")
        return test if len(test) else validation, training
    if len(validation):
        return validation, training
    held, rest = _hold_out(
        labels[training], options.model_copy(update={"holdout": "test", "test_fraction": VALIDATION_SHARE})
    )
    return training[held], training[rest]


def _folder_owners(entries: list[Entry], satellites: int, place: Path) -> np.ndarray:
    if shallow := [entry.name for entry in entries if not entry.folders]:
        if satellites == 1:
            return np.zeros(len(entries), np.int64)
        raise InputError(
            f"{place}: {shallow[0]} is not in a folder like satellite/class, which task.split=folders needs."
        )
    folders = [entry.folders[0] for entry in entries]
    in_order = in_natural_order(set(folders))
    if len(in_order) != satellites:
        raise InputError(
            f"{place}: has {len(in_order)} satellite folders, but the constellation has {satellites} satellites."
        )
    owner = {name: share for share, name in enumerate(in_order)}
    return np.array([owner[name] for name in folders])


def _read_manifest(archive: ImageArchive) -> Division:
    place = f"{archive.path}: {MANIFEST}"
    match parse_json(archive.read(MANIFEST).decode(errors="replace"), place):
        case {"format": 1, "classes": classes, "test": test, "shares": shares}:
            return Division(classes, test, {int(share): labelled for share, labelled in shares.items()})
    raise InputError(f"{place} is not in a format that this version reads.")
