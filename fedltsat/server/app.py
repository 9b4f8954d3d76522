"""The ServerApp, which Flower's simulation and deployment run.

Its run config holds any setting, where "" means that it is not set, and these:
`scenario`; `out`, the run folder; `resume`, to carry on with the run in `out`; and `roster`, a file of node keys.
"""

import json
import sys
from pathlib import Path

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from fedltsat.errors import InputError, RunError, show_warnings
from fedltsat.records import folder as files
from fedltsat.records.progress import plain_progress, print_summary
from fedltsat.server.preflight import prepare
from fedltsat.server.session import Options, Session
from fedltsat.settings import load_scenario

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    show_warnings()
    config = {key: value for key, value in context.run_config.items() if value != ""}
    scenario, out, roster_file = (str(config.pop(key, "")) for key in ("scenario", "out", "roster"))
    resume = bool(config.pop("resume", False))
    roster = [key.strip().encode() for key in json.loads(Path(roster_file).read_text())] if roster_file else []
    try:
        folder = Path(out) if resume else files.new_folder(out or None)
        files.require_resumable(folder)
        settings = load_scenario(files.Run(folder).folder / files.SCENARIO if resume else scenario or None, config)
        prepared = prepare(settings, read_data=False)
        with files.locked(folder):
            Session(
                prepared, folder, Options(plain_progress(settings.run.rounds, settings.run.hours), roster=roster)
            ).fly(grid)
    except (InputError, RunError) as error:
        sys.stderr.write(f"error: {error}\n")
        raise
    print_summary(files.Run(folder.resolve()))
