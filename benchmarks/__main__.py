"""Usage: python -m benchmarks [NAME]...

Each module of this package lists its own in `BENCHMARKS`: a name, and a function that yields lines of results.
"""

import importlib
import multiprocessing
import os
import pkgutil
import sys

os.environ |= {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}

from benchmarks.harness import HERE, UnavailableError, hardware

BENCHMARKS = {
    name: benchmark
    for module in pkgutil.iter_modules([str(HERE)])
    if module.name != "__main__"
    for name, benchmark in getattr(importlib.import_module(f"benchmarks.{module.name}"), "BENCHMARKS", {}).items()
}


def show(name: str) -> None:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    try:
        for line in BENCHMARKS[name]():
            print(f"  {line}", flush=True)
    except UnavailableError as error:
        print(f"  skipped: {error}", flush=True)


names = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(names) - set(BENCHMARKS):
    sys.exit(f"No benchmark is called {', '.join(unknown)}. There are: {', '.join(BENCHMARKS)}.")
print(hardware(), flush=True)
for name in names:
    # A command inherits its parent's peak memory, so one benchmark's would count toward the next.
    process = multiprocessing.get_context("fork").Process(target=show, args=[name])
    process.start()
    process.join()
    if process.exitcode:
        sys.exit(1)
