"""The commands that write a deployment, and that its containers run."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from fedltsat.cli.options import Folder, Scenario, Sets, app, changes_of
from fedltsat.errors import InputError

NODES, OUT = 4, Path("deployment")

service = typer.Typer(help="What the containers of a compose file run.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(service, name="service", hidden=True)


def _address(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal()):
        raise InputError(f"--superlink is {text!r}, but must be HOST:PORT.")
    return text


Address = Annotated[str, typer.Option(metavar="HOST:PORT", callback=_address, help="Where the SuperLink answers.")]
Keys = Annotated[Path, typer.Option(metavar="DIR", help="This service's keys.")]


@app.command()
def compose(
    scenario: Scenario = None,
    nodes: Annotated[int, typer.Option(min=1, help="Satellite containers, up to one for each satellite.")] = NODES,
    sets: Sets = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write the compose file and each node's data.")
    ] = OUT,
    publish: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Open the proxy's port at this address, for nodes on other hosts."),
    ] = None,
    upgrade: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Give this deployment today's code, and keep its run and keys.")
    ] = None,
) -> None:
    """Write a Docker Compose deployment of a scenario.

    Example: fedltsat compose --nodes 10 --set rounds=50 --out deployment
    """
    if upgrade:
        if scenario or sets or (nodes, out) != (NODES, OUT):
            raise InputError("--upgrade keeps a deployment's scenario, nodes and folder. It takes only --publish.")
        _upgrade(upgrade, publish)
        return
    from fedltsat.settings import load_scenario

    settings = load_scenario(scenario, changes_of(sets))
    from fedltsat.deploy.bundle import write_deployment
    from fedltsat.deploy.compose import UP

    write_deployment(settings, nodes, out, publish)
    print(f"Wrote {out / 'docker-compose.yml'}. In that folder, run: {UP}")


def _upgrade(folder: Path, publish: str | None) -> None:
    from fedltsat.deploy.bundle import upgrade_deployment
    from fedltsat.deploy.compose import UP

    kept = upgrade_deployment(folder, publish)
    print(f"Upgraded {folder}. Its old files, with any edits of yours, are in {kept}.\nIn {folder}, run: {UP}")


@service.callback()
def require_linux() -> None:
    if sys.platform != "linux":
        raise InputError("`fedltsat service` runs only on Linux. Use its containers: see `fedltsat compose --help`.")


@service.command("keys")
def service_keys(
    folder: Folder,
    nodes: int = 4,
    host: Annotated[list[str] | None, typer.Option(help="Another name or address for the certificates.")] = None,
    give: Annotated[Path | None, typer.Option(help="A run folder to hand to the ground's user.")] = None,
    owner_of: Annotated[Path | None, typer.Option(help="The ground's user owns this. Default: user 1000.")] = None,
    stay: Annotated[bool, typer.Option("--stay", help="Then report healthy, until stopped.")] = False,
) -> None:
    """Make the certificates and the node keys that are missing."""
    from fedltsat.deploy.health import KEYS_PORT, report_healthy
    from fedltsat.deploy.keys import hand_over, make_keys

    make_keys(folder, nodes, host or [])
    hand_over(folder, give, owner_of)
    if stay:
        report_healthy(KEYS_PORT)
        signal.pause()


@service.command("proxy")
def service_proxy(superlink: Address, keys: Keys) -> None:
    """Pass the nodes' requests to the SuperLink, and refuse all others."""
    from fedltsat.deploy.proxy import run_proxy

    run_proxy(superlink, keys)


@service.command("ground")
def service_ground(
    scenario: Scenario = None,
    *,
    superlink: Address,
    keys: Keys,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder.")],
    sets: Sets = None,
    as_owner: Annotated[bool, typer.Option("--as-owner", help="Give up root for the run folder's owner.")] = False,
    source: Annotated[Path | None, typer.Option(help="Refuse to run if this source is not what is installed.")] = None,
) -> None:
    """Register the nodes, and start or resume the run."""
    from fedltsat.deploy.ground import become_owner_of, require_built_from, run_ground
    from fedltsat.settings import load_scenario

    if source:
        require_built_from(source)
    if as_owner:
        become_owner_of(out)
    run_ground(load_scenario(scenario, changes_of(sets)), superlink, keys, out)


@service.command("node")
def service_node(
    superlink: Address,
    root_certificates: Annotated[Path, typer.Option(metavar="FILE", help="The deployment's ca.crt.")],
    auth_supernode_private_key: Annotated[Path, typer.Option(metavar="FILE", help="This node's key.")],
    node_config: Annotated[str, typer.Option(help="partition-id, num-partitions, state and perhaps data.")],
) -> None:
    """Carry satellites, as `flower-supernode` would with the same flags."""
    from fedltsat.deploy.node import run_node

    run_node(superlink, root_certificates, auth_supernode_private_key, node_config)
