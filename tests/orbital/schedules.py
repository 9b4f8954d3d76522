"""Seeded schedules with faults, each checked hop by hop: python -m tests.orbital.schedules COUNT"""

import logging
import random
import sys
from collections import Counter

import numpy as np
from skyfield.api import EarthSatellite

from fedltsat.orbital.bodies import GroundStation
from fedltsat.orbital.geometry.planes import find_planes
from fedltsat.orbital.network.contact_plan import OrbitContactPlan
from fedltsat.orbital.network.hops import GROUND, SEVERAL
from fedltsat.orbital.network.window import Outlook
from fedltsat.orbital.schedule.exchange import Payload, Receipt, Trained, Workload
from fedltsat.orbital.schedule.modes import CONTROLLERS
from fedltsat.orbital.sources import read_orbits
from fedltsat.settings import validate
from tests.orbital import checker
from tests.orbits import START_MS, TIMESCALE

PATTERNS = [
    "walker-star:satellites=24,planes=3,altitude=1200,inclination=86",
    "walker-star:satellites=40,planes=4,altitude=780,inclination=90",
    "walker-delta:satellites=32,planes=4,altitude=1400,inclination=53",
    "walker-star:satellites=12,planes=2,altitude=1500",
]
BUDGETS = {"up": (8.2, -5, 20, 1e4, 20), "down": (2.1, 20, -20, 1e4, 18), "relay": (26, 25, 8, 1e4, 20)}
KEYS = {"up": "radio.uplink-rate", "down": "radio.downlink-rate", "relay": "radio.relay-rate"}
POWER = {"power.battery-wh": 10, "power.panel-watts": 8, "power.base-watts": 2, "computer.watts": 40, "radio.watts": 30}


class Sizes:
    """A ground that has only sizes, and writes down what it was asked."""

    def __init__(self, workload, choice):
        self.workload, self.choice, self.jobs, self.open = workload, choice, [], {}

    def offline(self):
        return ()

    def dispatch(self, number, round_number, satellites):
        model, update, train_ms, broadcast, _ = self.workload
        for satellite in satellites:
            sizes = [self.choice.randint(size // 2, size) for size in (model, update)]
            sizes[0] = model if broadcast else sizes[0]
            self.open[satellite] = len(self.jobs)
            self.jobs.append(checker.Job(str(satellite), self.clock.now_ms, *sizes, int(train_ms[satellite]), None))
        sizes = {satellite: self.jobs[self.open[satellite]].model_bytes for satellite in satellites}
        return {satellite: Payload(size, None if broadcast else satellite) for satellite, size in sizes.items()}

    def train(self, satellites):
        return Trained({satellite: self.jobs[self.open[satellite]].update_bytes for satellite in satellites})

    def sum_size(self, satellites):
        return max(self.train(satellites).sizes.values()) + len(satellites) - 1

    def absorb(self, round_number, arrived, sums, missed):
        for at in map(self.open.get, arrived):
            self.jobs[at] = self.jobs[at]._replace(absorbed=self.clock.now_ms)
        return Receipt(dict.fromkeys(arrived, 0), {})

    def retire(self, satellite):
        pass


class KeptOutlook(Outlook):
    """Keeps its windows when time moves on, since the next schedule starts from the beginning."""

    def __init__(self, plan, settings):
        super().__init__(plan, settings)
        self.kept = {}

    def move_to(self, time_ms):
        self._first = self.plan.segment_at(time_ms)
        self._windows = self.kept.setdefault(self._first, {})


def make_sky(choice):
    start_ms = START_MS + choice.randrange(86_400_000)
    satellites = read_orbits(choice.choice(PATTERNS), start_ms, validate({}).ground)
    places = [(choice.uniform(-55, 55), choice.uniform(-180, 180)) for _ in range(choice.choice([1, 2, 6]))]
    places.append((places[0][0] + 3, places[0][1]))  # Two that see the same satellites.
    sites = {
        f"site {at}": checker.Site(*p, choice.choice([1, 1, 2]), choice.choice([5, 10])) for at, p in enumerate(places)
    }
    stations = [GroundStation(name, s.latitude, s.longitude, 0.0, s.mask, s.antennas) for name, s in sites.items()]
    return OrbitContactPlan(satellites, stations, find_planes(satellites, start_ms), start_ms), sites


def make_settings(choice, rates, grid):
    """Any settings that combine."""
    maybe = lambda chance, values: values if choice.random() < chance else {}  # noqa: E731
    written = "dvb-s2:ghz={},eirp-dbw={},gt-db={},baud={},loss-db={}".format
    values = {KEYS[key]: rate if np.isscalar(rate) else written(*rate) for key, rate in rates.items()} | {
        "seed": choice.randrange(2**31),
        "schedule.policy": choice.choice(["fair", "fastest", "first-contact", "random"]),
        "schedule.cohort": choice.randint(1, 4),
        "schedule.relay-hops": choice.choice([0, 2, 5, 20]),
        "radio.loss": choice.choice([0, 0.1, 0.3]),
        "faults.retire-after": 3,
        "ground.setup-seconds": choice.choice([0, 0, 20]),
        "downlink.feedback": choice.choice(["delta", "delta", "cache", "shared"]),
    }
    values |= ({"schedule.relay": "grid", "schedule.relay-max-latitude": grid} if grid else {}) | maybe(0.02, POWER)
    if choice.random() < 0.5:
        own = {"schedule.concurrency": choice.randint(2, 5), "schedule.fresh-updates": choice.choice([0, 5])}
        return validate(values | own | {"schedule.mode": "async"})
    deadline = {"schedule.deadline-seconds": choice.uniform(400, 3000)}
    return validate(values | maybe(0.3, deadline) | maybe(0.3, {"uplink.sum-in-orbit": True}))


def fly(choice, plan, settings, outlooks):
    """The transfers of a few rounds, what the ground did, the outages, and the rounds themselves."""
    count = len(plan.satellites)
    train_ms = np.array([choice.randint(0, 300_000) for _ in range(count)])
    workload = Workload.of(settings, *(choice.choice([60, 60, 3000, 100_000]) for _ in range(2)), train_ms)
    spells = {
        choice.randrange(count): plan.start_ms + choice.randint(0, 1_500_000) for _ in range(choice.randint(0, 5))
    }
    outages = {
        satellite: [(down, down + choice.choice([30_000, 600_000, 10**10]))] for satellite, down in spells.items()
    }
    ground = Sizes(workload, choice)
    ground.clock = controller = CONTROLLERS[settings.schedule.mode](plan, settings, workload, outages, ground)
    # Finding the contacts is most of the work, so schedules that have the same ones share them.
    key, courier, rounds = (settings.schedule.relay_hops, settings.ground.setup_seconds), controller.courier, []
    courier.outlook = courier.router.outlook = outlooks.get(key) or KeptOutlook(plan, settings)
    outlooks[key] = courier.outlook
    while len(rounds) < 2:
        rounds += filter(None, [controller.step()])

    def name(end, station):
        return plan.stations[station].name if end == GROUND else str(end)

    transfers = [
        checker.Transfer(start, end, "" if owner == SEVERAL else str(owner), way, name(a, site), name(b, site), size)
        for ended in rounds
        for start, end, owner, way, a, b, site, size in ended.hops
    ]
    return transfers, ground.jobs, {str(satellite): spells for satellite, spells in outages.items()}, rounds


def check(seed, count):
    """Fly and check some schedules under one sky and one set of radios. Returns what they held."""
    choice, seen, everything, cut = random.Random(seed), Counter(), [], []
    plan, sites = make_sky(choice)
    rates = {key: choice.choice([4e3, 1e6, 1e6, budget]) for key, budget in BUDGETS.items()}
    grid, outlooks = choice.choice([None, 60, 40]), {}
    for _ in range(count):
        settings = make_settings(choice, rates, grid)
        transfers, jobs, outages, rounds = fly(choice, plan, settings, outlooks)
        checker.check_bookings(transfers, sites, 1000 * settings.ground.setup_seconds)
        checker.check_custody(transfers, jobs, sites, outages)
        assert all(reading.charge_wh >= 7 - 1e-6 for ended in rounds for _, reading in ended.readings), "reserve"
        # A hop that was cut is charged in proportion to its time, whatever its rate was then.
        ends = {ended.end_ms for ended in rounds if settings.schedule.deadline_seconds}
        cut += [t.end in ends or t.end in [down for down, _ in outages.get(t.sender, ())] for t in transfers]
        everything += transfers
        seen.update(["schedules", settings.schedule.mode, *(event for ended in rounds for _, event in ended.faults)])
        seen.update("sum" for t in transfers if t.direction == "up" and not t.owner)
    satellites = {str(at): EarthSatellite.from_satrec(s.orbit, TIMESCALE) for at, s in enumerate(plan.satellites)}
    spare_ms = checker.check_geometry(everything, satellites, sites, rates, grid)
    assert (spare_ms[~np.array(cut)] >= 0).all(), "more bytes than the link carries"
    return seen + Counter(hops=len(everything))


if __name__ == "__main__":
    logging.getLogger("fedltsat").setLevel(logging.ERROR)
    total = Counter()
    for seed in range(1000, 1000 + int(sys.argv[1]) // 500):
        total += check(seed, 500)
        print(seed, dict(total), flush=True)
