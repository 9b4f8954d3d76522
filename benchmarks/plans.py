"""How quick a plan is, and whether its advice holds when a model is really trained."""

import csv
import logging
import os
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import fedltsat
from benchmarks import harness
from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.sources.stations import read_stations
from fedltsat.settings.sections.sky import Ground

SSO = "sso:satellites=24,planes=3,altitude=550,ltan=10:30"
TASK = {"task.samples": 50, "task.features": 20, "task.regularisation": 12, "schedule.cohort": 8}
TO_TARGET = {"rounds": 5000, "evaluation.stop-at-target": True}
# With the task's 20 weights, these rates hold an antenna for as long as real ones do with a network.
SLOW = {"radio.to-space": 1, "radio.to-ground": 20, "radio.relay-rate": 20}
# For each: its own stations, and its settings.
MISSIONS = {
    "sun-synchronous": (["Svalbard"], {"constellation.orbits": SSO}),
    "sun-synchronous, slow radios": (["Tromso"], {"constellation.orbits": SSO} | SLOW),
    "delta at 53°": (["Weilheim"], {"constellation.orbits": "walker-delta:satellites=24,planes=4,altitude=600"}),
    "star with relay": (["Dubai"], {"constellation.orbits": "walker-star:satellites=36,planes=3,altitude=800"}),
    "asynchronous": (["Hawaii", "Weilheim"], {"constellation.orbits": SSO, "schedule.mode": "async"}),
}
EVERY, TRAINED_STARTS = 6, 4  # Every sixth of KSAT's sites is a candidate.


def speed() -> Iterator[str]:
    """a plan for 11 million weights on 24 satellites with S-band radios and 13 stations, as a whole command"""
    mission = ["plan", "--weights", 11_000_000, *harness.flags({"constellation.orbits": SSO, "radio.preset": "s-band"})]
    with tempfile.TemporaryDirectory() as scratch:
        # An installed package has its bytecode. The first command writes it, and is not counted.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = f"{scratch}/bytecode"
        _, *seconds = (harness.fedltsat(*mission, "--out", f"{scratch}/{number}")[0] for number in range(6))
        yield f"3 sweeps from 8 starts, with the limit and the page: {statistics.median(seconds):.2f} s (median of 5)"
        ranking = [*mission, "--candidates", harness.data("stations/ksat.geojson")]
        harness.fedltsat(*ranking, "--sweeps", 1, "--starts", 1, "--out", f"{scratch}/first")
        yield "and ranking KSAT's 36 sites: {:.1f} s and {:.0f} MB".format(
            *harness.fedltsat(*ranking, "--out", f"{scratch}/ranked")
        )


def advice() -> Iterator[str]:
    """the station that a plan picks, against training to an error of 1e-6 with each"""
    logging.disable(logging.WARNING)
    sites = {site.name: site for site in read_stations(Ground(stations=str(harness.data("stations/ksat.geojson"))))}
    for title, (own, changes) in MISSIONS.items():
        home, settings = [sites[name] for name in own], TASK | changes
        candidates = [site for site in list(sites.values())[::EVERY] if site not in home]
        with tempfile.TemporaryDirectory() as scratch:
            files = [_file([*home, *more], scratch) for more in ([], *([site] for site in candidates))]
            mission = settings | {"ground.stations": files[0]}
            plan = fedltsat.plan(
                None, mission, weights=20, candidates=_file(candidates, scratch), out=f"{scratch}/plan", jobs=1
            )
            ranking, planned_hours = plan.candidates, plan.hours
            alone, *others = _hours_to_target(settings, files, f"{scratch}/study")
        hours = {site.name: own_hours for site, own_hours in zip(candidates, others, strict=True)}
        picked, best = ranking[0]["name"], min(hours, key=hours.__getitem__)
        yield (
            f"{title}: {alone:.1f} h alone. Of {len(hours)} it picks {picked}, {hours[picked]:.1f} h, and the best is"
            f" {best}, {hours[best]:.1f} h: {hours[picked] / hours[best] - 1:+.1%}. The worst changes training by"
            f" {max(others) / alone - 1:+.1%}, and the plan by {ranking[-1]['hours'] / planned_hours - 1:+.1%}"
        )


def _hours_to_target(settings: dict[str, object], files: list[Path], out: str) -> list[float]:
    """The mean over the starts, with each file of stations."""
    vary = {"ground.stations": files}
    fedltsat.compare(None, settings | TO_TARGET, vary=vary, seeds=1, starts=TRAINED_STARTS, out=out, jobs=1)
    seconds = defaultdict(list)
    for run in map(fedltsat.Run, Path(out, "runs").iterdir()):
        seconds[run.settings["ground.stations"]].append(run.summary["target"]["mission_seconds"])
    return [statistics.fmean(seconds[str(path)]) / 3600 for path in files]


def _file(stations: Sequence[GroundStation], scratch: str) -> Path:
    path = Path(scratch, f"{len(stations)}-{stations[-1].name}.csv")
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = [(s.name, s.latitude_degrees, s.longitude_degrees, s.altitude_m) for s in stations]
        csv.writer(file).writerows([("name", "latitude", "longitude", "altitude_m"), *rows])
    return path


BENCHMARKS = {"plan": speed, "advice": advice}
