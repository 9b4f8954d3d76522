"""Usage: python -m benchmarks [NAME]..."""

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

names = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(names) - set(BENCHMARKS):
    sys.exit(f"No benchmark is called {', '.join(unknown)}. There are: {', '.join(BENCHMARKS)}.")
print(hardware())
for name in names:
    print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
    try:
        for line in BENCHMARKS[name]():
            print(f"  {line}", flush=True)
    except UnavailableError as reason:
        print(f"  skipped: {reason}")
