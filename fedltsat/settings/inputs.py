"""Digests of what a scenario names, which tell whether its files still hold what they held."""

import ast
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path

from fedltsat.files.litter import is_litter
from fedltsat.settings.scenario import PATH_KEYS, is_walker, named_modules
from fedltsat.settings.schema import Settings

# Data within both limits is read whole. Of more, every name and size counts, and a sample of the bytes.
WHOLE_BYTES, WHOLE_FILES = 256 * 2**20, 50_000
SAMPLED_BLOCKS, BLOCK_BYTES = 1024, 2**16
MISSING = "missing"
_LIBRARIES = ("fedltsat", "flwr", *sys.stdlib_module_names)


def input_digests(settings: Settings, *, with_times: bool = False) -> dict[str, str]:
    """A digest for each setting that names a file, a folder or a user's module. Moving these changes nothing.

    `with_times` also counts when sampled data was last written: no edit is then missed, but a copy counts as one.
    """
    values = settings.flat()
    digests = {
        key: _data_digest(Path(value), with_times)
        for key, value in values.items()
        if isinstance(value, str) and _names_data(key, value, settings)
    }
    for key, modules in named_modules(values).items():
        if sources := _sources(modules, settings.run.modules):
            digests[key] = _digest(repr(sorted(sources.items())).encode())
    return digests


def changed_inputs(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The keys whose contents differ. What one side could not see, as a deployed ground cannot see data, passes."""
    return [key for key, digest in before.items() if digest != MISSING and now.get(key) not in (digest, MISSING, None)]


def _names_data(key: str, value: str, settings: Settings) -> bool:
    if key in PATH_KEYS:
        return key != "modules" and not is_walker(value)
    # A user's task may take its data under any key. A folder that holds the working one would hold the runs too.
    may_be_path = key.startswith("task.") and key != "task.name" and (settings.task.is_plugin or os.path.isabs(value))
    return may_be_path and os.path.exists(value) and not Path.cwd().is_relative_to(Path(value).resolve())


def _data_digest(path: Path, with_times: bool) -> str:
    try:
        files = sorted(_walk(str(path), "", set())) if path.is_dir() else [("", str(path), path.stat())]
        whole = len(files) <= WHOLE_FILES and sum(stat.st_size for *_, stat in files) <= WHOLE_BYTES
        listed = [(name, stat.st_size, stat.st_mtime_ns if with_times and not whole else 0) for name, _, stat in files]
        digest = hashlib.sha256(repr(listed).encode())
        read = files if whole else files[:: -(-len(files) // SAMPLED_BLOCKS)]
        for _, place, stat in read:
            if stat.st_size:  # A pipe has none, and can be read only once.
                for block in _blocks(place, stat.st_size, None if whole else SAMPLED_BLOCKS // len(read)):
                    digest.update(block)
    except OSError:
        return MISSING  # Whatever reads the data says what is wrong with it.
    return digest.hexdigest()[:16]


def _walk(folder: str, prefix: str, seen: set[str]) -> Iterator[tuple[str, str, os.stat_result]]:
    """Each file's name within the data, its path and its status."""
    if (real := os.path.realpath(folder)) in seen:
        return
    for entry in list(os.scandir(folder)):
        if is_litter(entry.name):
            continue
        if entry.is_dir():
            yield from _walk(entry.path, f"{prefix}{entry.name}/", seen | {real})
        elif entry.is_file():
            yield prefix + entry.name, entry.path, entry.stat()


def _blocks(path: str, size: int, most: int | None) -> Iterator[bytes]:
    """A file, or blocks spread over it. They end with the last, where a zip keeps the checksums of its members."""
    with open(path, "rb") as file:
        if most is None or size <= most * BLOCK_BYTES:
            yield from iter(lambda: file.read(2**20), b"")
            return
        for number in range(1, most + 1):
            file.seek(size * number // most - BLOCK_BYTES)
            yield file.read(BLOCK_BYTES)


def _sources(modules: list[str], folder: str | None) -> dict[str, str]:
    files = module_files(modules, folder)
    return {name: _digest(path.read_bytes().replace(b"\r\n", b"\n")) for name, path in files.items()}


def module_files(modules: list[str], folder: str | None) -> dict[str, Path]:
    """The files of these modules, and of every module of the user's own that they import. None is run."""
    files: dict[str, Path] = {}
    waiting = [(name, True) for name in modules]
    while waiting:
        wanted, named = waiting.pop(0)
        for name, path in _files_of(wanted, folder):
            installed = is_installed(path)
            if name not in files and (named or not installed):
                files[name] = path
                package = name if path.stem == "__init__" else name.rpartition(".")[0]
                waiting += [] if installed else [(other, False) for other in _imports(path.read_bytes(), package)]
    return files


def is_installed(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts))


def _files_of(module: str, folder: str | None) -> Iterator[tuple[str, Path]]:
    """The files that importing a module runs: those of its packages, and its own."""
    top, *rest = module.split(".")
    spec = None
    if top not in _LIBRARIES:
        with suppress(ValueError, ImportError):
            spec = importlib.util.find_spec(top)
        spec = spec or PathFinder.find_spec(top, [folder] if folder else [])
    if spec is None:
        return
    if spec.origin and os.path.isfile(spec.origin):
        yield top, Path(spec.origin)
    for root in spec.submodule_search_locations or []:
        for depth in range(1, len(rest) + 1):
            stem = Path(root, *rest[:depth])
            for path in (stem / "__init__.py", stem.with_suffix(".py")):
                if path.is_file():
                    yield ".".join([top, *rest[:depth]]), path


def _imports(source: bytes, package: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, ImportError):  # Importing the module reports these.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
