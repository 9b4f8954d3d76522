"""The cost of finding passes."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84

from benchmarks.harness import HERE, data, fedltsat, peer, release
from fedltsat.files.times import DAY_MS, iso
from fedltsat.orbital.mission import open_contact_plan, passes_until
from fedltsat.orbital.network.contact_plan import ContactPlan
from fedltsat.settings import load_scenario


def iridium_over(network: str) -> ContactPlan:
    files = {
        "constellation.orbits": data("orbits/iridium-next.tle"),
        "ground.stations": data(f"stations/{network}.geojson"),
    }
    settings = load_scenario(None, files)
    return open_contact_plan(settings.constellation, settings.ground)


def find_events(sky: ContactPlan, days: int) -> tuple[float, np.ndarray]:
    """Skyfield's seconds, and its rises in seconds from the start."""
    timescale = load.timescale()
    start, end = (
        timescale.utc(1970, 1, 1 + sky.start_ms // DAY_MS + day, 0, 0, sky.start_ms % DAY_MS / 1000)
        for day in (0, days)
    )
    sites = [wgs84.latlon(station.latitude_degrees, station.longitude_degrees) for station in sky.stations]
    rises, began = [], time.perf_counter()
    for satellite in (EarthSatellite.from_satrec(satellite.orbit, timescale) for satellite in sky.satellites):
        for site in sites:
            times, kinds = satellite.find_events(site, start, end, 10.0)
            rises += list((times.tt[kinds == 0] - start.tt) * 86400)
    return time.perf_counter() - began, np.array(rises)


def agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
    ours, theirs = np.sort(ours[ours > 0]), np.sort(theirs[theirs > 0])
    if len(ours) == len(theirs):
        return f"the same {len(ours):,} rises, within {np.abs(ours - theirs).max():.2f} s"
    after = np.searchsorted(ours, theirs).clip(1, len(ours) - 1)
    gaps = np.minimum(np.abs(ours[after] - theirs), np.abs(ours[after - 1] - theirs))
    return f"{len(ours):,} rises against its {len(theirs):,}, of which {(gaps < 1).sum():,} are within 1 s of ours"


def against_skyfield_and_brahe() -> Iterator[str]:
    """passes of Iridium, beside Skyfield's find_events and brahe"""
    python, times = peer("brahe==1.8.0"), []
    for _ in range(5):
        sky, began = iridium_over("aws"), time.perf_counter()
        passes = passes_until(sky, sky.start_ms + DAY_MS)
        times.append(time.perf_counter() - began)
    ours, rises = float(np.median(times)), (passes.start_ms - sky.start_ms) / 1000
    yield f"a day over the 12 AWS stations: {ours:.3f} s"
    seconds, theirs = find_events(sky, 1)
    yield f"find_events: {seconds:.2f} s, so {seconds / ours:.0f} times faster; {agreement(rises, theirs)}"

    lines = data("orbits/iridium-next.tle").read_text().splitlines()
    job = {
        "start": iso(sky.start_ms),
        "seconds": 86400.0,
        "stations": [(station.latitude_degrees, station.longitude_degrees) for station in sky.stations],
        "elements": list(zip(lines[1::3], lines[2::3], strict=True)),
    }
    brahe = json.loads(
        subprocess.check_output([python, HERE / "peers/brahe_passes.py"], input=json.dumps(job), text=True)
    )
    seconds, theirs = brahe["seconds"], np.array(brahe["passes"])[:, 0]
    yield f"brahe: {seconds:.2f} s, so {seconds / ours:.0f} times faster; {agreement(rises, theirs)}"

    with tempfile.TemporaryDirectory() as folder:
        sources = ["--orbits", data("orbits/iridium-next.tle"), "--stations", data("stations/ksat.geojson")]
        ours, before = (
            fedltsat("passes", *sources, "--hours", 168, "--out", Path(folder, f"{at}.csv"), source=source)[0]
            for at, source in enumerate((HERE.parent, release()))
        )
    seconds, _ = find_events(iridium_over("ksat"), 7)
    yield f"the command, a week over 36 KSAT stations: {ours:.2f} s against {seconds:.0f} s, {seconds / ours:.0f} times"
    yield f"version 0.1.0's command: {before:.2f} s"


BENCHMARKS = {"passes": against_skyfield_and_brahe}
