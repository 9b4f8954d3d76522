"""The command that lists passes."""

from pathlib import Path
from typing import Annotated

import typer

from fedltsat.cli.options import Sets, app, changes_of


@app.command()
def passes(
    orbits: Annotated[
        str, typer.Option(metavar="SOURCE", help="A TLE or OMM file, a contact plan, or a Walker or sso: pattern.")
    ],
    stations: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A CSV, GeoJSON or SatNOGS file. Default: the 13 built-in stations."),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="ISO 8601, or now. Default: the newest epoch.")
    ] = None,
    hours: Annotated[
        float | None, typer.Option(metavar="H", help="How long. Default: 24, or all of a contact plan.")
    ] = None,
    min_elevation: Annotated[float | None, typer.Option(metavar="DEG", help="The mask. Default: 10.")] = None,
    sets: Sets = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv file, or an .html page with a map. Default: CSV on standard output."),
    ] = None,
) -> None:
    """List the passes of satellites over stations, as CSV, or draw them on a page.

    Example: fedltsat passes --orbits walker-star --hours 6 --out passes.csv
    """
    from fedltsat.settings import load_scenario

    given = {
        "constellation.orbits": orbits,
        "ground.stations": stations,
        "constellation.start": start,
        "ground.min-elevation": min_elevation,
    }
    settings = load_scenario(None, changes_of(sets) | {key: value for key, value in given.items() if value is not None})
    from fedltsat.records.passes import write_passes

    if out and out.suffix.lower() in (".html", ".htm"):
        from fedltsat.report.passes import passes_html

        write_passes(settings, hours, out, passes_html)
    else:
        write_passes(settings, hours, out)
