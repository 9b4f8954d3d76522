"""`fedltsat reproduce field`: every strategy, in each mode that it can run in, under the same skies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import tomli_w

from fedltsat.console import say
from fedltsat.errors import InputError
from fedltsat.files.atomic import write_atomically
from fedltsat.files.plugins import plain_name
from fedltsat.orbital.mission import open_contact_plan
from fedltsat.records.league import League
from fedltsat.records.wording import counted
from fedltsat.server.preflight import prepare
from fedltsat.settings import Settings, Value, changed, load_scenario
from fedltsat.strategies.registry import BUILT_IN, make_strategy, needs_barrier, strategy_class
from fedltsat.studies.compare import run_groups, start_times
from fedltsat.studies.design import Changes
from fedltsat.studies.identity import Identity
from fedltsat.studies.publish import publish_study
from fedltsat.studies.runner import Runner, open_study
from fedltsat.studies.search import FIRST_SEED, for_tuning, knobs
from fedltsat.studies.trials import Point, Search, Standing


@dataclass(frozen=True)
class Form:
    """How much work the table is. `trials` are each method's, under the first sky and under each of the others."""

    name: str
    fleet: Changes
    updates_each: int
    trials: tuple[int, int]
    seeds: int
    starts: int


SMALL_FLEET: Changes = {
    "constellation.orbits": "walker-star:satellites=24,planes=4,altitude=1200,inclination=90",
    "task.regularisation": 12,  # The same for each satellite as in the default fleet.
}
QUICK = Form("quick", SMALL_FLEET, updates_each=15, trials=(20, 8), seeds=1, starts=3)
FULL = Form("full", {}, updates_each=30, trials=(60, 24), seeds=2, starts=6)

# One average of local optima misses this target, and a tuned FedAvg can still reach it.
CONVEX: Changes = {"task.heterogeneity": 1, "evaluation.error-of": "ground", "evaluation.target-error": 1e-3}
HEAD: Changes = {
    "task.name": "images",
    "task.backbone": "microsoft/resnet-50",
    "task.split": "dirichlet",
    "solver.name": "sgd",
    "solver.steps": 20,
    "evaluation.target-accuracy": 0.96,
}
STRATEGIES: dict[str, Changes] = {name: {"strategy.name": name} for name in BUILT_IN} | {
    "fedavgm": {"strategy.name": "fedavg", "strategy.server-momentum": 0.5}
}
RELAYS: dict[str, Changes] = {
    "no relay": {"schedule.relay-hops": 0},
    "in plane": {},
    "grid": {"schedule.relay": "grid", "schedule.relay-hops": 20},
}
# The ways to schedule each mode, as shares of the fleet. A search starts at the first.
COHORTS, FRESH_UPDATES = (1, 0.5, 0.25, 0.1), (0, 0.3, 0.6, 1)
ASYNCHRONOUS_ROUND = 0.1
OWN_KEYS = (
    *("rounds", "hours", "solver.step-size", "evaluation.stop-at-target"),
    *(f"schedule.{key}" for key in ("mode", "cohort", "fresh-updates", "relay", "relay-hops")),
)


@dataclass(frozen=True)
class Method:
    """A row: a strategy in one mode. `paces` are the ways to schedule it, each with the rounds of the same work."""

    name: str
    base: Settings
    paces: Sequence[Changes]

    @cached_property
    def defaults(self) -> list[Settings]:
        """Under each pace, since many defaults follow from the cohort."""
        return [prepare(changed(self.base, pace), read_data=False).settings for pace in self.paces]

    def changes(self, point: Point) -> dict[str, Value]:
        return {**self.paces[point.pace], **point.values(self.defaults[point.pace])}


def reproduce_field(changes: Changes, quick: bool, folder: Path, jobs: int | None) -> None:
    """The convex task's table, and with images in `task.data` the head's in `head/`."""
    if taken := [key for key in changes if key in OWN_KEYS]:
        raise InputError(f"--set {taken[0]}: the field's table sets it for each row. Use `fedltsat compare` to fix it.")
    if changes.get("schedule.policy") == "all":
        raise InputError("--set schedule.policy=all: the field's table tunes the cohort, and tries everyone too.")
    own = {key: value for key, value in changes.items() if key.startswith("strategy.")}
    if own and "strategy.name" not in own:
        raise InputError(f"--set {next(iter(own))}: this is for one more row, so give its strategy.name too.")
    form = QUICK if quick else FULL
    strategies = STRATEGIES | ({_row_name(own): own} if own else {})
    tasks = _tasks(form.fleet, {key: value for key, value in changes.items() if key not in own})
    tables = [
        (title, folder / name, Table(form, load_scenario(None, values), strategies)) for title, name, values in tasks
    ]
    for title, home, table in tables:
        # One more row leaves the study the same, so that the other rows' runs are used again.
        with open_study(home, Identity(["reproduce", "field", form.name], [table.base]), jobs) as runner:
            publish_study(home, table.run(runner, f"The field's table, {form.name} form: {title}"))


def _tasks(fleet: Changes, changes: Changes) -> list[tuple[str, str, Changes]]:
    """Each table's title, folder and settings. With images, the task's and the solver's settings are the head's."""
    if "task.data" not in changes:
        return [("the heterogeneous convex task", "", {**fleet, **CONVEX, **changes})]
    if str(changes["task.data"]).lower().endswith(".npz"):
        return [("the convex task on your data", "", {**fleet, **CONVEX, "task.heterogeneity": None, **changes})]
    rest = {key: value for key, value in changes.items() if not key.startswith(("task.", "solver."))}
    head = {**fleet, "task.regularisation": None, **HEAD, **changes}
    return [*_tasks(fleet, rest), ("a head on a backbone", "head", head)]


class Table:
    """The skies and the methods for one task. Making it finds any bad input."""

    def __init__(self, form: Form, base: Settings, strategies: dict[str, Changes]) -> None:
        self.form, self.base = form, base
        contacts = open_contact_plan(base.constellation, base.ground)
        stations = {"1 station": {"ground.select": contacts.stations[0].name}}
        stations |= {counted(len(contacts.stations), "station"): {}}  # It replaces the first if there is only one.
        self.skies = {f"{a}, {b}": {**one, **other} for a, one in stations.items() for b, other in RELAYS.items()}
        self.satellites = len(contacts.satellites)
        # Tuning sees a seed and a start time that the table does not report.
        unseen: Changes = {"seed": FIRST_SEED, "constellation.start": start_times(base, 2 * form.starts)[1]}
        self.methods: list[Method] = []
        for mode in ("sync", "async"):
            for name, strategy in strategies.items():
                settings = load_scenario(None, _with(changed(base, unseen), {"schedule.mode": mode, **strategy}))
                if mode == "sync" or not needs_barrier(strategy_class(settings)):
                    self.methods.append(Method(f"{name}, {mode}", settings, self._paces(mode)))
        self.starts = {method.name: Point(0, (0,) * len(knobs(method.defaults[0]))) for method in self.methods}

    def run(self, runner: Runner, title: str) -> League:
        form, reported = self.form, {"seed": self.base.run.seed, "constellation.start": self.base.constellation.start}
        first = next(sky for sky, changes in self.skies.items() if not changes)
        points = {first: self._tune(runner, first, self.starts, form.trials[0], rough=True)}
        for sky in self.skies:
            points[sky] = points.get(sky) or self._tune(runner, sky, points[first], form.trials[1], rough=False)
        tuned = {m.name: {sky: m.changes(points[sky][m.name]) for sky in self.skies} for m in self.methods}
        write_atomically(runner.folder / "tuned.toml", tomli_w.dumps(tuned))

        variants: list[tuple[Changes, Settings]] = [
            ({"method": m.name, "sky": sky}, changed(m.base, {**reported, **changes, **tuned[m.name][sky]}))
            for m in self.methods
            for sky, changes in self.skies.items()
        ]
        seeds = range(self.base.run.seed, self.base.run.seed + form.seeds)
        return League(title, run_groups(runner, variants, seeds, form.starts))

    def _paces(self, mode: str) -> list[Changes]:
        def cohort(share: float) -> dict[str, Value]:
            size = max(1, round(share * self.satellites))
            return {"schedule.cohort": size, "rounds": math.ceil(self.form.updates_each * self.satellites / size)}

        if mode == "sync":
            return [cohort(share) for share in COHORTS]
        fresh = (round(share * self.satellites) for share in FRESH_UPDATES)
        return [cohort(ASYNCHRONOUS_ROUND) | {"schedule.fresh-updates": count} for count in fresh]

    def _tune(self, runner: Runner, sky: str, starts: dict[str, Point], trials: int, rough: bool) -> dict[str, Point]:
        """Each method's best point. All the methods take their next trial together, which keeps the cores busy."""
        say(f"Tuning {counted(len(self.methods), 'method')} for {sky}, with {counted(trials, 'trial')} each.")
        searches = [(method, Search(starts[method.name], len(method.paces), rough)) for method in self.methods]
        for _ in range(trials):
            due = [(search, *trial) for method, search in searches if (trial := self._next_trial(method, search, sky))]
            summaries = runner.run([settings for _, _, settings in due], quiet=True)
            for (search, point, _), summary in zip(due, summaries, strict=True):
                search.tell(point, Standing.of(summary))
        return {method.name: search.best for method, search in searches}

    def _next_trial(self, method: Method, search: Search, sky: str) -> tuple[Point, Settings] | None:
        for point in search.points:
            # A trial that is slower than the best so far has lost, so it need not go on.
            seconds = search.tried.get(search.best, Standing()).seconds
            limit = {"hours": (seconds + 1) / 3600} if seconds < math.inf else {}
            try:
                settings = changed(method.base, {**self.skies[sky], **method.changes(point), **limit})
                make_strategy(settings, self.satellites)
            except InputError:
                if not search.tried:
                    raise
                search.tell(point, Standing())  # A value that the strategy refuses costs no trial.
            else:
                return point, for_tuning(settings, "hours")
        return None


def _row_name(own: Changes) -> str:
    name = plain_name(str(own["strategy.name"]))
    return f"{name} (yours)" if name in STRATEGIES else name


def _with(settings: Settings, strategy: Changes) -> dict[str, Value]:
    """For `load_scenario`, which finds the folder of a user's module."""
    return {key: value for key, value in settings.flat().items() if not key.startswith("strategy.")} | dict(strategy)
