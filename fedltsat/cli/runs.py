"""The commands for one run."""

from typing import Annotated

import typer

from fedltsat.cli.options import Engine, Folder, Out, Scenario, Sets, app, changes_of
from fedltsat.errors import InputError


@app.command()
def run(scenario: Scenario = None, sets: Sets = None, out: Out = None, engine: Engine = "local") -> None:
    """Train a model across a constellation.

    Example: fedltsat run paper --set strategy.name=fedavg --out runs/fedavg
    """
    from fedltsat import api
    from fedltsat.records.progress import print_summary

    print_summary(api.run(scenario, changes_of(sets), out=out, engine=engine, progress=True))


@app.command()
def resume(folder: Folder, sets: Sets = None, engine: Engine = "local") -> None:
    """Carry on a stopped run, or extend a finished one.

    Example: fedltsat resume runs/fedavg --set rounds=400
    """
    from fedltsat import api
    from fedltsat.records.progress import print_summary
    from fedltsat.settings import validate

    changes = changes_of(sets)
    if others := sorted(changes.keys() - {"rounds", "hours"}):
        raise InputError(f"{others[0]} cannot change in a run under way. Only rounds and hours can.")
    limits = {key: getattr(validate(changes).run, key) for key in changes}
    print_summary(api.resume(folder, **limits, engine=engine, progress=True))


@app.command()
def report(
    folder: Folder,
    plots: Annotated[str | None, typer.Option(metavar="svg|pdf|png", help="Also save each plot, in DIR/plots.")] = None,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Also write the curves to DIR/tensorboard.")
    ] = False,
) -> None:
    """Write report.html again, for a run, a study or a plan.

    Example: fedltsat report runs/fedavg --plots pdf
    """
    if plots not in (None, "svg", "pdf", "png"):
        raise InputError(f"--plots is {plots!r}, but must be svg, pdf or png.")
    from fedltsat.report import write_report

    print(write_report(folder, plots))
    if tensorboard:
        from fedltsat.records.folder import STUDY, Run
        from fedltsat.records.study import Study

        print((Study(folder) if (folder / STUDY).exists() else Run(folder)).to_tensorboard())
