"""The command that plans a mission."""

from pathlib import Path
from typing import Annotated

import typer

from fedltsat.cli.options import Out, Scenario, Sets, app, changes_of

MOST_SHOWN = 5


@app.command()
def plan(
    scenario: Scenario = None,
    *,
    weights: Annotated[str, typer.Option(metavar="N", help="The size of the model, as in 11000000, 11e6 or 11M.")],
    sets: Sets = None,
    sweeps: Annotated[int, typer.Option(metavar="N", help="How often every satellite must deliver an update.")] = 3,
    starts: Annotated[int, typer.Option(metavar="N", help="Start times, spread over a day.")] = 8,
    candidates: Annotated[Path | None, typer.Option(metavar="FILE", help="Further stations to rank.")] = None,
    add: Annotated[int | None, typer.Option(min=1, metavar="K", help="Pick the K that do best together.")] = None,
    model_bytes: Annotated[
        str | None, typer.Option(metavar="N", help="A message to space, if --weights does not give its size.")
    ] = None,
    update_bytes: Annotated[str | None, typer.Option(metavar="N", help="A message to ground, likewise.")] = None,
    out: Out = None,
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Processes. The default is one for each core.")] = None,
) -> None:
    """Find a mission's hours and what limits them, from sizes and times alone.

    Example: fedltsat plan --weights 11e6 --set radio.preset=x-band --set schedule.cohort=50
    """
    from fedltsat import api
    from fedltsat.console import say
    from fedltsat.errors import one_line
    from fedltsat.records.folder import REPORT
    from fedltsat.records.plan import gain, plan_lines

    made = api.plan(
        scenario,
        changes_of(sets),
        weights=weights,
        sweeps=sweeps,
        starts=starts,
        candidates=candidates,
        add=add or 0,
        model_bytes=model_bytes,
        update_bytes=update_bytes,
        out=out,
        jobs=jobs,
        progress=True,
    )
    best = [
        ("" if place else "Stations", f"{row['name']}: {gain(row, made.summary)}")
        for place, row in enumerate(made.candidates[:MOST_SHOWN])
    ]
    for label, line in [*plan_lines(made.summary), *best, ("Report", str(made.folder / REPORT))]:
        say(f"{label:<11}{one_line(line)}")
