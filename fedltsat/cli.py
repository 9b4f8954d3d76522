"""The command line. Each command imports what it needs only when it runs, so that help and typos are quick."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from fedltsat.errors import InputError, RunError, one_line, show_warnings

app = typer.Typer(
    help="Federated learning for satellite constellations."
    "\n\nUplink is satellite to ground, and downlink is ground to satellite."
    "\n\nExample: fedltsat run --set rounds=50",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
service = typer.Typer(help="What the containers of a compose file run.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(service, name="service", hidden=True)

Scenario = Annotated[str | None, typer.Argument(help="A TOML file, or a bundled scenario: paper or eurosat.")]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeat it for more.")
]
Vary = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="A value to try. Repeat it, or list numbers: KEY=1,2,5.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. The default is a folder under runs/.")]
Engine = Annotated[str, typer.Option(metavar="local|ray", help="In this process, or in Flower's simulation on Ray.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Runs at once. The default is one for each core.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR")]


def _changes(sets: list[str] | None) -> dict[str, str]:
    from fedltsat.settings import parse_assignments

    return dict(parse_assignments(sets or []))


@app.command()
def run(scenario: Scenario = None, sets: Sets = None, out: Out = None, engine: Engine = "local") -> None:
    """Train a model across a constellation.

    Example: fedltsat run paper --set strategy.name=fedavg --out runs/fedavg
    """
    from fedltsat import api
    from fedltsat.records.progress import print_summary

    print_summary(api.run(scenario, _changes(sets), out=out, engine=engine, progress=True))


@app.command()
def resume(folder: Folder, sets: Sets = None, engine: Engine = "local") -> None:
    """Carry on a stopped run, or extend a finished one.

    Example: fedltsat resume runs/fedavg --set rounds=400
    """
    from fedltsat import api
    from fedltsat.records.progress import print_summary
    from fedltsat.settings import validate

    changes = _changes(sets)
    if others := sorted(changes.keys() - {"rounds"}):
        raise InputError(f"{others[0]} cannot change in a run under way. Only rounds can.")
    rounds = validate(changes).run.rounds if changes else None
    print_summary(api.resume(folder, rounds=rounds, engine=engine, progress=True))


@app.command()
def passes(
    orbits: Annotated[
        str, typer.Option(metavar="SOURCE", help="A TLE or OMM file, a contact plan, or a Walker pattern.")
    ],
    stations: Annotated[
        str | None, typer.Option(metavar="FILE", help="A CSV or GeoJSON file. Else the 13 default stations.")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="ISO 8601, or now. Else the newest epoch.")] = None,
    hours: Annotated[
        float | None, typer.Option(metavar="H", help="How long. Else 24, or all of a contact plan.")
    ] = None,
    min_elevation: Annotated[float | None, typer.Option(metavar="DEG", help="The mask. Else 10.")] = None,
    sets: Sets = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Where to write. Else the standard output.")
    ] = None,
) -> None:
    """List the passes of satellites over stations, as CSV.

    Example: fedltsat passes --orbits walker-star --hours 6 --out passes.csv
    """
    from fedltsat.settings import load_scenario

    given = {
        "constellation.orbits": orbits,
        "ground.stations": stations,
        "constellation.start": start,
        "ground.min-elevation": min_elevation,
    }
    settings = load_scenario(None, _changes(sets) | {key: value for key, value in given.items() if value is not None})
    from fedltsat.records.passes import write_passes

    write_passes(settings, hours, out)


@app.command()
def compare(
    scenario: Scenario = None,
    vary: Vary = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each combination, from the scenario's seed up.")] = 3,
    sets: Sets = None,
    out: Out = None,
    jobs: Jobs = None,
) -> None:
    """Run every combination of some settings, and tabulate them.

    The same command carries on after an interruption.

    Example: fedltsat compare --vary strategy.name=fedlt --vary strategy.name=fedavg --seeds 5
    """
    from fedltsat.studies.compare import compare
    from fedltsat.studies.design import Design

    compare(Design.parse(scenario, _changes(sets), vary or []), seeds, out, jobs)


@app.command()
def tune(
    scenario: Scenario = None,
    vary: Vary = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each combination, from seed 1000 up.")] = 2,
    goal: Annotated[
        str, typer.Option(metavar="final|hours", help="The best final score, or the fewest hours to the target.")
    ] = "final",
    sets: Sets = None,
    out: Out = None,
    jobs: Jobs = None,
) -> None:
    """Search a grid of settings, and write the best scenario.

    With no --vary it searches the strategy's hyperparameters and the step size, on a grid that widens as needed.

    Example: fedltsat tune paper --vary strategy.rho=10,30,100 --vary solver.step-size=0.01,0.03,0.1
    """
    from fedltsat.studies.design import Design
    from fedltsat.studies.tune import tune

    tune(Design.parse(scenario, _changes(sets), vary or []), seeds, goal, out, jobs)


@app.command()
def reproduce(
    table: Annotated[
        str, typer.Argument(metavar="table1|table2|table3", help="table3 is Table 2 with delta feedback.")
    ],
    quick: Annotated[bool, typer.Option("--quick", help="One seed only, in about a minute.")] = False,
    retune: Annotated[
        bool, typer.Option("--retune", help="Search for the hyperparameters again, and write tuned.toml.")
    ] = False,
    out: Out = None,
    jobs: Jobs = None,
) -> None:
    """Repeat an experiment of the paper.

    Example: fedltsat reproduce table1 --quick
    """
    from fedltsat.studies.reproduce import reproduce

    reproduce(table, quick, retune, out, jobs)


@app.command()
def report(
    folder: Folder,
    plots: Annotated[str | None, typer.Option(metavar="svg|pdf|png", help="Also save each plot, in DIR/plots.")] = None,
) -> None:
    """Write report.html again, for a run or a study.

    Example: fedltsat report runs/fedavg --plots pdf
    """
    if plots not in (None, "svg", "pdf", "png"):
        raise InputError(f"--plots is {plots!r}, but must be svg, pdf or png.")
    from fedltsat.records.report import write_report

    print(write_report(folder, plots))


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

    settings = load_scenario(scenario, _changes(sets))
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

    run_ground(load_scenario(scenario, _changes(sets)), superlink, keys, out)


def main() -> None:
    # Flower reads these when it is imported.
    os.environ.setdefault("FLWR_TELEMETRY_ENABLED", "0")
    os.environ.setdefault("FLWR_DISABLE_UPDATE_CHECK", "1")
    show_warnings()
    try:
        app(prog_name="fedltsat")
    except InputError as error:
        print(f"error: {one_line(str(error))}", file=sys.stderr)
        sys.exit(2)
    except RunError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
