"""`fedltsat compose`: a folder that holds a whole deployment, with each node's own data apart."""

import ipaddress
import secrets
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from fedltsat.deploy.compose import Bundle, compose_file, remote_node_file
from fedltsat.errors import InputError, log
from fedltsat.files.atomic import write_atomically
from fedltsat.node_config import partition_of
from fedltsat.server.preflight import Prepared, prepare
from fedltsat.settings import Settings, to_toml
from fedltsat.settings.sections.tasks import Images
from fedltsat.tasks import samples
from fedltsat.tasks.images import ImageData

PACKAGE = Path(__file__).parents[1]
# A wheel carries these in `image/`. In a checkout they are at the root.
IMAGE_FILES = ("Dockerfile", "pyproject.toml", "constraints.txt", "README.md", "LICENSE")


def write_deployment(settings: Settings, nodes: int, out: Path, publish: str | None = None) -> None:
    """`publish` is an address of this host, at which nodes on other hosts reach the proxy."""
    if publish is not None:
        try:
            ipaddress.IPv4Address(publish)
        except ValueError:
            raise InputError(f"--publish is {publish!r}, but must be an IPv4 address of this host.") from None
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out}: already exists, and is not an empty folder. Choose another --out.")
    prepared = prepare(settings, read_data=True)
    if nodes > prepared.mission.listed:
        raise InputError(f"--nodes is {nodes}, but there are only {prepared.mission.listed} satellites.")

    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
        folder = Path(scratch, "deployment")
        data = _write_inputs(prepared, nodes, folder)
        _write_image_context(folder / "image")
        bundle = Bundle(f"fedltsat-{secrets.token_hex(4)}", data, publish)
        # Compose would otherwise name the project after its folder, and two called `deployment` would share volumes.
        write_atomically(folder / ".env", f"COMPOSE_PROJECT_NAME={bundle.name}\n")
        write_atomically(folder / "docker-compose.yml", compose_file(nodes, ["/data/scenario.toml"], bundle))
        for node in range(nodes if publish else 0):
            write_atomically(folder / f"node-{node}.yml", remote_node_file(node, nodes, bundle))
        # A node's user is not this one. The folder itself stays as private as the umask makes it.
        for path in folder.rglob("*"):
            path.chmod(0o755 if path.is_dir() else 0o644)
        if out.exists():
            out.rmdir()  # Windows does not replace even an empty folder.
        folder.replace(out)


def _write_inputs(prepared: Prepared, nodes: int, folder: Path) -> str | None:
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
        for section in (settings.task, settings.strategy):
            _copy_module(Path(settings.run.modules), section.name.partition(":")[0].split(".")[0], list(holdings))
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


def _copy_module(folder: Path, name: str, homes: Sequence[Path]) -> None:
    for home in homes:
        if (folder / f"{name}.py").is_file():
            shutil.copyfile(folder / f"{name}.py", home / f"{name}.py")
        elif (folder / name).is_dir():
            for file in (folder / name).rglob("*.py"):
                (home / file.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, home / file.relative_to(folder))


def _write_image_context(folder: Path) -> None:
    shutil.copytree(PACKAGE, folder / "fedltsat", ignore=shutil.ignore_patterns("__pycache__", "image"))
    source = PACKAGE / "image" if (PACKAGE / "image").is_dir() else PACKAGE.parent
    for name in IMAGE_FILES:
        shutil.copyfile(source / name, folder / name)
