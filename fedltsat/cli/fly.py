"""The command that flies someone else's Flower app."""

from pathlib import Path
from typing import Annotated

import typer

from fedltsat.cli.options import Out, Scenario, Sets, app, changes_of

App = Annotated[Path, typer.Argument(metavar="APP", help="The folder that holds the app's pyproject.toml.")]
RunConfig = Annotated[
    list[str] | None,
    typer.Option("-c", "--run-config", metavar="RUN_CONFIG", help="Change the app's run config, as for `flwr run`."),
]


@app.command()
def fly(app: App, scenario: Scenario = None, sets: Sets = None, run_config: RunConfig = None, out: Out = None) -> None:
    """Run a Flower app, unchanged, on a constellation.

    Each satellite is one of its nodes. Nothing is compressed unless a compressor is set. It cannot be resumed.

    Example: fedltsat fly my-app --set constellation.count=10 -c num-server-rounds=5
    """
    from fedltsat import api
    from fedltsat.records.progress import print_summary

    print_summary(api.fly(app, scenario, changes_of(sets), run_config=run_config, out=out, progress=True))
