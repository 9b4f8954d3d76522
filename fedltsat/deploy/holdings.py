"""Each service's folder of inputs: the scenario for the ground, and for a node only its own satellites' data."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from fedltsat.errors import log
from fedltsat.node_config import partition_of
from fedltsat.server.preflight import Prepared
from fedltsat.settings import Settings, to_toml
from fedltsat.settings.inputs import is_installed, module_files
from fedltsat.settings.scenario import named_modules
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks import samples
from fedltsat.tasks.images import ImageData


def write_inputs(prepared: Prepared, nodes: int, folder: Path) -> str | None:
    """Write each service's folder, and return what a node's data is called in its own."""
    settings, listed = prepared.settings, prepared.mission.listed
    holdings: dict[Path, list[int]] = {folder / "ground": []} | {folder / f"node-{node}": [] for node in range(nodes)}
    for share in range(listed):
        holdings[folder / f"node-{partition_of(share, nodes)}"].append(share)
    for home in holdings:
        home.mkdir(parents=True)

    values = settings.flat()
    for key in ("constellation.orbits", "ground.stations"):
        if (source := Path(values.get(key, ""))).is_file():
            values[key] = key.split(".")[1] + source.suffix
            shutil.copyfile(source, folder / "ground" / values[key])
    if settings.run.modules:
        _copy_modules([name for names in named_modules(values).values() for name in names], settings, list(holdings))
        values["modules"] = "."

    data = None
    if "task.data" in values:
        data, export = _exporter(settings, Path(values["task.data"]), listed)
        values["task.data"] = data
        for home, shares in holdings.items():
            export(shares, home / data)
    (folder / "ground/scenario.toml").write_text(to_toml(values), encoding="utf-8")
    return data


def _exporter(settings: Settings, source: Path, satellites: int) -> tuple[str, Callable[[Sequence[int], Path], object]]:
    """The name of a service's data, and a function that writes it. The ground has no shares."""
    if isinstance(settings.task, Images):
        return "data.zip", ImageData(settings.task, satellites, settings.run.seed).export
    if not settings.task.is_plugin:
        # The ground gets it all, since it derives the step size and the optimum from it.
        return "data.npz", lambda shares, target: samples.export_shares(source, shares or range(satellites), target)
    name = f"data{source.suffix}"
    log.warning(f"Only your task knows how its data divides. Put each service's part in its folder, as {name}.")
    return name, lambda shares, target: None


def _copy_modules(named: list[str], settings: Settings, homes: Sequence[Path]) -> None:
    """The user's modules, and those of their own that they import. Of a package, every source file goes."""
    files: dict[Path, Path] = {}
    for name, path in module_files(named, settings.run.modules).items():
        top, *rest = name.split(".")
        root = path.parents[len(rest) + (path.stem == "__init__")]
        if is_installed(path):
            if name in named:
                log.warning(f"{top} is an installed package, so it is not copied. Install it in the base image.")
        else:
            sources = [path] if path.parent == root else (root / top).rglob("*.py")
            files |= {source.relative_to(root): source for source in sources}
    for home in homes:
        for place, source in files.items():
            (home / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, home / place)
