"""The commands that write a deployment, and that its containers run."""

from pathlib import Path
from typing import Annotated

import typer

from fedltsat.cli.options import Folder, Scenario, Sets, app, changes_of

service = typer.Typer(help="What the containers of a compose file run.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(service, name="service", hidden=True)


@app.command()
def compose(
    scenario: Scenario = None,
    nodes: Annotated[int, typer.Option(min=1, help="Satellite containers, up to one for each satellite.")] = 4,
    sets: Sets = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write the compose file and each node's data.")
    ] = Path("deployment"),
    publish: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The host's address that the SuperLink's port binds to.")
    ] = "127.0.0.1",
) -> None:
    """Write a Docker Compose deployment of a scenario.

    Example: fedltsat compose --nodes 10 --set rounds=50 --out deployment
    """
    from fedltsat.settings import load_scenario

    settings = load_scenario(scenario, changes_of(sets))
    from fedltsat.deploy.bundle import write_deployment

    write_deployment(settings, nodes, out, publish)
    print(f"Wrote {out / 'docker-compose.yml'}. Start it with `docker compose up` in that folder.")


@service.command("keys")
def service_keys(
    folder: Folder, nodes: int = 4, host: Annotated[list[str] | None, typer.Option()] = None, give: Path | None = None
) -> None:
    """Make the certificates and the node keys that are missing."""
    from fedltsat.deploy.keys import make_keys

    make_keys(folder, nodes, host or [], give)


@service.command("ground")
def service_ground(
    scenario: Scenario = None,
    *,
    superlink: Annotated[str, typer.Option()],
    keys: Annotated[Path, typer.Option()],
    out: Annotated[Path, typer.Option()],
    sets: Sets = None,
) -> None:
    """Register the nodes, and start or resume the run."""
    from fedltsat.deploy.ground import run_ground
    from fedltsat.settings import load_scenario

    run_ground(load_scenario(scenario, changes_of(sets)), superlink, keys, out)
