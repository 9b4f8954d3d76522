"""A dozen scenarios whose outputs are frozen: python -m tests.frozen NAME... writes the digests of those named.

The schedule and the byte counts are whole numbers, and are held exactly. Models are held within a tolerance,
since processors round differently. For that reason no scenario may let two satellites' `delta` memories come within
rounding of each other: the last bit would then say whether their frames share a broadcast. A digest is rewritten
only when a result is shown to have been wrong.
"""

import hashlib
import json
import sys
import tempfile
from pathlib import Path

import fedltsat
from tests.orbits import rings
from tests.support import ROOT, SMALL, links, rows

DIGESTS = ROOT / "tests/fixtures/frozen.json"
FLEET = {"task.samples": 20, "task.features": 8, "rounds": 40}
RINGS = SMALL | {"constellation.orbits": "walker-star:satellites=24,planes=2,altitude=800", "schedule.cohort": 8}
ALONE = {"ground.select": "Sioux Falls"}
SLOW = {"radio.uplink-rate": 2, "radio.downlink-rate": 1, "radio.relay-rate": 20, "task.features": 200}
INSTANT = {"schedule.policy": "first-contact", "schedule.train-seconds": 0}
SCENARIOS = {
    "default": FLEET,
    "ties-by-lot": FLEET | INSTANT | {"ground.antennas": 2, "rounds": 15},
    "fastest-broadcast": FLEET | links("none", "cache") | {"schedule.policy": "fastest"},
    "everyone-broadcast": FLEET | links() | {"schedule.policy": "all", "rounds": 8, "strategy.name": "fedavg"},
    "one-station": FLEET | ALONE,
    "one-station-no-relay": FLEET | ALONE | {"schedule.relay-hops": 0, "strategy.name": "led"},
    "random-with-loss": FLEET | {"schedule.policy": "random", "radio.loss": 0.3, "strategy.name": "5gcs"},
    "broadcast-with-loss": RINGS | links("none", "cache") | {"schedule.policy": "all", "radio.loss": 0.2},
    "outages": RINGS | {"faults.outages": "5@0.3..3, 6@0.., 17@1..1.2", "rounds": 80},
    "deadline": FLEET | ALONE | {"schedule.relay-hops": 0, "schedule.deadline-seconds": 900},
    "deadline-cuts-a-queue": RINGS | links() | {"radio.uplink-rate": 8, "schedule.deadline-seconds": 600},
    "several-passes": RINGS | links("adaptive:bits=8", "delta") | SLOW | {"rounds": 6},
    "element-sets": SMALL | {"constellation.orbits": "rings.tle", "schedule.relay-hops": 2, "radio.loss": 0.1},
}


def digest(name, folder):
    settings = dict(SCENARIOS[name])
    if settings.get("constellation.orbits") == "rings.tle":
        settings["constellation.orbits"] = folder / "rings.tle"
        settings["constellation.orbits"].write_text(rings())
    run = fedltsat.run(None, settings, out=folder / name)
    counts = [[row[key] for key in ("mission_seconds", "bytes_up", "bytes_down", "answered")] for row in run.rounds]
    tables = {table: rows(run.folder / f"{table}.csv") for table in ("transfers", "faults", "satellites")}
    return {
        "tables": {
            table: hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]
            for table, content in (tables | {"rounds": counts}).items()
        },
        "totals": counts[-1],
        "model": run.model["weight"].flatten().tolist(),
    }


if __name__ == "__main__":
    digests = json.loads(DIGESTS.read_text()) if DIGESTS.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        digests |= {name: digest(name, Path(scratch)) for name in sys.argv[1:]}
    DIGESTS.write_text("{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in digests.items()) + "\n}\n")
