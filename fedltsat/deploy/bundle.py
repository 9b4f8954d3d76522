"""`fedltsat compose`: a folder that holds a whole deployment, and the upgrade of one."""

import dataclasses
import ipaddress
import re
import secrets
import shutil
import tempfile
from itertools import count
from pathlib import Path

import yaml

from fedltsat.deploy.compose import FORMAT, MARK, Bundle, compose_file, remote_node_file
from fedltsat.deploy.holdings import write_inputs
from fedltsat.errors import InputError
from fedltsat.files.atomic import write_atomically
from fedltsat.files.text import read_text
from fedltsat.server.preflight import prepare
from fedltsat.settings import Settings

PACKAGE = Path(__file__).parents[1]
COMPOSE_FILE = "docker-compose.yml"
# A wheel carries these in `image/`. In a checkout they are at the root.
IMAGE_FILES = ("Dockerfile", "pyproject.toml", "constraints.txt", "README.md", "LICENSE")


def write_deployment(settings: Settings, nodes: int, out: Path, publish: str | None = None) -> None:
    """`publish` is an address of this host, at which nodes on other hosts reach the proxy."""
    _check_address(publish)
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out}: already exists, and is not an empty folder. Choose another --out.")
    prepared = prepare(settings, read_data=True)
    if nodes > prepared.mission.listed:
        raise InputError(f"--nodes is {nodes}, but there are only {prepared.mission.listed} satellites.")

    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent) as scratch:
        folder = Path(scratch, "deployment")
        bundle = Bundle(_new_name(), nodes, write_inputs(prepared, nodes, folder), publish)
        # Compose would otherwise name the project after its folder, and two called `deployment` would share volumes.
        write_atomically(folder / ".env", f"COMPOSE_PROJECT_NAME={bundle.name}\n")
        _write_services(bundle, folder)
        if out.exists():
            out.rmdir()  # Windows does not replace even an empty folder.
        folder.replace(out)


def upgrade_deployment(folder: Path, publish: str | None = None) -> Path:
    """Give a deployment this version's code and services. What they replace moves to the folder that is returned.

    Its inputs, its run and the name of its project stay, and with that name its keys and its satellites' state.
    """
    _check_address(publish)
    bundle = _read_bundle(folder / COMPOSE_FILE)
    kept = next(path for number in count(1) if not (path := folder / f"before-upgrade-{number}").exists())
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        _write_services(dataclasses.replace(bundle, publish=publish or bundle.publish), Path(scratch))
        kept.mkdir()
        for new in list(Path(scratch).iterdir()):
            if (folder / new.name).exists():
                (folder / new.name).rename(kept / new.name)
            new.rename(folder / new.name)
    return kept


def _read_bundle(path: Path) -> Bundle:
    try:
        document = yaml.safe_load(read_text(path))
        mark = document.get(MARK) or _mark_of_format_1(document["services"])
        if (version := mark.pop("format")) not in (1, FORMAT):
            raise InputError(f"{path}: format {version!r} is not one that this version reads. Upgrade fedltsat.")
        if (path.parent / "ground/scenario.toml").is_file():
            return Bundle(**mark)
    except (yaml.YAMLError, AttributeError, LookupError, TypeError):
        pass
    raise InputError(f"{path.parent}: not a folder that `fedltsat compose` wrote.")


def _mark_of_format_1(services: dict[str, dict[str, str]]) -> dict[str, object]:
    """It has no mark, shares its image with every other, and publishes on loopback unless told otherwise."""
    data = re.search(r'data="/data/([^"]+)"', services["node-0"]["command"])
    address = services["superlink"].get("ports", ["127.0.0.1"])[0].split(":")[0]
    return {
        "format": 1,
        "name": _new_name(),
        "nodes": int(re.findall(r"--nodes (\d+)", services["keys"]["command"])[0]),
        "data": data and data[1],
        "publish": None if address == "127.0.0.1" else address,
    }


def _new_name() -> str:
    return f"fedltsat-{secrets.token_hex(4)}"


def _check_address(publish: str | None) -> None:
    if publish is not None:
        try:
            ipaddress.IPv4Address(publish)
        except ValueError:
            raise InputError(f"--publish is {publish!r}, but must be an IPv4 address of this host.") from None


def _write_services(bundle: Bundle, folder: Path) -> None:
    """The compose files, and the image's build context."""
    shutil.copytree(PACKAGE, folder / "image/fedltsat", ignore=shutil.ignore_patterns("__pycache__", "image"))
    source = PACKAGE / "image" if (PACKAGE / "image").is_dir() else PACKAGE.parent
    for name in IMAGE_FILES:
        shutil.copyfile(source / name, folder / "image" / name)
    write_atomically(folder / COMPOSE_FILE, compose_file(bundle.nodes, ["/data/scenario.toml"], bundle))
    for node in range(bundle.nodes if bundle.publish else 0):
        write_atomically(folder / f"node-{node}.yml", remote_node_file(node, bundle))
    # A node's user is not this one. The folder itself stays as private as the umask makes it.
    for path in folder.rglob("*"):
        path.chmod(0o755 if path.is_dir() else 0o644)
