"""Usage: python -m benchmarks [NAME]..."""

import multiprocessing
import os
import sys

os.environ |= {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}

from benchmarks import eurosat, passes, rounds, scale
from benchmarks.harness import UnavailableError, hardware

BENCHMARKS = {
    "round": rounds.against_decent_bench,
    "flower": rounds.against_stock_flower,
    "passes": passes.against_skyfield_and_brahe,
    "eurosat": eurosat.overhead,
    "starlink": scale.starlink,
    "scaling": scale.tenfold,
    "startup": scale.startup,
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
