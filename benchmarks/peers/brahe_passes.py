"""Times brahe's access search. Runs in that package's own environment: a job in, and passes out, as JSON."""

import json
import sys
import time

import brahe

job = json.load(sys.stdin)
brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())  # Any other would be downloaded.
start = brahe.Epoch(job["start"])
sites = [brahe.PointLocation(longitude, latitude, 0.0) for latitude, longitude in job["stations"]]
orbits = [brahe.SGPPropagator.from_tle(*lines) for lines in job["elements"]]

began = time.perf_counter()
windows = brahe.location_accesses(sites, orbits, start, start + job["seconds"], brahe.ElevationConstraint(10.0))
seconds = time.perf_counter() - began
json.dump(
    {"seconds": seconds, "passes": [(w.window_open - start, w.window_close - start) for w in windows]}, sys.stdout
)
