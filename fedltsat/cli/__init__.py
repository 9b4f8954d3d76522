"""The command line. Each command imports what it needs only when it runs, so that help and typos are quick."""

import importlib
import os
import sys

from fedltsat.cli.options import app
from fedltsat.console import guard_console
from fedltsat.errors import InputError, RunError, one_line, show_warnings

__all__ = ["app", "main"]

# Each of these adds its commands to `app`, in the order that `--help` lists them.
for _module in ("runs", "fly", "plan", "passes", "studies", "deploy"):
    importlib.import_module(f"{__name__}.{_module}")


def main() -> None:
    # Flower reads these when it is imported.
    os.environ.setdefault("FLWR_TELEMETRY_ENABLED", "0")
    os.environ.setdefault("FLWR_DISABLE_UPDATE_CHECK", "1")
    guard_console()
    show_warnings()
    try:
        app(prog_name="fedltsat")
    except InputError as error:
        print(f"error: {one_line(str(error))}", file=sys.stderr)
        sys.exit(2)
    except RunError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
