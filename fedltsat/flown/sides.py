"""Under Flower the ServerApp and the ClientApp have a process each. Here they take turns in one."""

import importlib
import random
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from fedltsat.errors import InputError
from fedltsat.flown.project import Project

App = TypeVar("App")


class Side:
    """Has its own copy of the app's modules, and leaves the global random generators as it found them."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self._named = {reference.partition(":")[0].partition(".")[0] for reference in project.components.values()}
        self._names = {path.name.removesuffix(".py") for path in project.folder.iterdir()} - {"fedltsat"}
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def turn(self) -> Iterator[None]:
        others, generators, folder = self._take_modules(), _generators(), str(self.project.folder)
        sys.modules.update(self._modules)
        sys.path.insert(0, folder)
        torch = sys.modules.get("torch")
        try:
            with torch.inference_mode(False) if torch else nullcontext():  # The other side may be under `no_grad`.
                yield
        finally:
            if folder in sys.path:
                sys.path.remove(folder)
            self._modules = self._take_modules()
            sys.modules.update(others)
            _restore(*generators)

    def load(self, component: str, kind: type[App]) -> App:
        """Import `serverapp` or `clientapp`, in this side's turn."""
        reference = self.project.components[component]
        module, _, attributes = reference.partition(":")
        place = f"{self.project.folder / 'pyproject.toml'}: {component} is {reference}"
        importlib.invalidate_caches()
        try:
            app = reduce(getattr, attributes.split("."), importlib.import_module(module))
        except (Exception, SystemExit) as error:
            missing = isinstance(error, ModuleNotFoundError) and str(error.name).partition(".")[0] not in self._named
            cure = " Install the app's dependencies beside fedltsat." if missing else ""
            raise InputError(f"{place}, which cannot be loaded: {self.describe(error)}.{cure}") from error
        if not isinstance(app, kind):
            raise InputError(f"{place}, which is a {type(app).__name__}, and not a {kind.__name__}.")
        return app

    def describe(self, error: BaseException) -> str:
        """An exception in one line, with the last place in the app's own files that it passed."""
        folder, frames = self.project.folder, traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if self._holds(frame.filename)]
        where = f" ({Path(own[-1].filename).relative_to(folder)}, line {own[-1].lineno})" if own else ""
        return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}".rstrip(":. ") + where

    def _holds(self, filename: str) -> bool:
        path = Path(filename)
        return path.is_relative_to(self.project.folder) and not {"site-packages", "fedltsat"} & set(
            path.relative_to(self.project.folder).parts
        )

    def _take_modules(self) -> dict[str, ModuleType]:
        """A file or folder of the app may share its name with a library, which is left alone."""
        tops = {name for name in self._names & sys.modules.keys() if name in self._named or self._is_own(name)}
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in tops}

    def _is_own(self, name: str) -> bool:
        known = vars(sys.modules[name] or object)
        return any(map(self._holds, known.get("__path__") or [known.get("__file__") or ""]))


def _generators() -> tuple[Any, Any, Any]:
    torch = sys.modules.get("torch")
    return random.getstate(), np.random.get_state(), torch.get_rng_state() if torch else None  # noqa: NPY002


def _restore(python: Any, numpy: Any, torch: Any) -> None:
    random.setstate(python)
    np.random.set_state(numpy)  # noqa: NPY002
    if torch is not None:
        sys.modules["torch"].set_rng_state(torch)
