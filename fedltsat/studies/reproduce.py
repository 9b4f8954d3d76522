"""`fedltsat reproduce`: the paper's two tables, and the second again with `delta` feedback."""

import math
import tomllib
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from fedltsat.console import say
from fedltsat.errors import InputError, log
from fedltsat.files.atomic import write_atomically
from fedltsat.records.comparison import Comparison, Group
from fedltsat.records.folder import read_settings
from fedltsat.settings import Settings, Value, changed, load_scenario
from fedltsat.studies.compare import run_groups
from fedltsat.studies.design import Changes
from fedltsat.studies.eurosat import reproduce_eurosat
from fedltsat.studies.identity import Identity
from fedltsat.studies.publish import publish_study
from fedltsat.studies.runner import Runner, open_study
from fedltsat.studies.search import FIRST_SEED, WORTH_A_MOVE, climb, cost, far_from, knobs, values_of

TUNED = Path(__file__).parent / "tuned"
ROUNDS = 500
PAPER_STRATEGIES = ("fedlt", "fedavg", "fedprox", "led", "5gcs")
TUNING_SEEDS = range(FIRST_SEED, FIRST_SEED + 1)
PLATEAU_ERROR = 3.0  # About a tenth of the error at the start.
FINE, COARSE = "uniform:levels=1000,min=-10,max=10", "uniform:levels=10,min=-1,max=1"
Tuned = dict[str, dict[str, dict[str, float]]]  # By row and then by compressor.


@dataclass(frozen=True)
class Experiment:
    """A table: its rows vary one setting, and its columns the compressor of both links."""

    title: str
    row_title: str
    rows: dict[str, dict[str, Value]]
    compressors: tuple[str, ...]
    seeds: int

    def settings(self, row: str, compressor: str) -> Settings:
        links = {"uplink.compressor": compressor, "downlink.compressor": compressor}
        return load_scenario(None, {"rounds": ROUNDS, **links, **self.rows[row]})

    def cells(self) -> list[tuple[str, str]]:
        return [(row, compressor) for row in self.rows for compressor in self.compressors]


def _feedback(mode: str, policy: str) -> dict[str, Value]:
    return {"uplink.feedback": mode, "downlink.feedback": mode, "schedule.policy": policy}


def _algorithms(mode: str) -> dict[str, dict[str, Value]]:
    return {name: {"strategy.name": name, **_feedback(mode, "fastest")} for name in PAPER_STRATEGIES}


EXPERIMENTS = {
    "table1": Experiment(
        "Table 1: Fed-LT with and without error feedback",
        "feedback",
        {mode: _feedback(mode, "all") for mode in ("none", "cache")},
        (FINE, COARSE),
        seeds=20,
    ),
    "table2": Experiment(
        "Table 2: five algorithms in orbit, with cache feedback",
        "strategy",
        _algorithms("cache"),
        (FINE, COARSE, "rand:fraction=0.8", "rand:fraction=0.2"),
        seeds=5,
    ),
    # 8 bits take fewer bytes than three of Table 2's columns, and 2 bits fewer than the coarse quantiser.
    "table3": Experiment(
        "Table 2 with delta feedback, at no more bytes",
        "strategy",
        _algorithms("delta"),
        ("adaptive:bits=8", "adaptive:bits=2"),
        seeds=5,
    ),
}


def reproduce(table: str, quick: bool, retune: bool, out: Path | None, jobs: int | None, changes: Changes) -> None:
    folder = out or Path("runs", table + "-quick" * quick)
    if table == "field":
        if retune:
            raise InputError("--retune is for the paper's tables. The field's is always tuned as it is made.")
        from fedltsat.studies.field import reproduce_field  # It alone needs PyTorch in this process.

        reproduce_field(changes, quick, folder, jobs)
        return
    if table == "eurosat":
        if retune:
            raise InputError("--retune is for the paper's tables. Search with `fedltsat tune eurosat-lean --vary ...`.")
        reproduce_eurosat(changes, quick, folder, jobs)
        return
    if table not in EXPERIMENTS:
        raise InputError(f"There is no {table!r} to reproduce, only field, eurosat, {', '.join(EXPERIMENTS)}.")
    if changes:
        raise InputError(f"--set: {table} has the paper's settings. To vary them, use `fedltsat compare paper`.")
    experiment = EXPERIMENTS[table]
    with open_study(folder, Identity(["reproduce", table, quick]), jobs) as runner:
        tuned = _retune(runner, table) if retune else tomllib.loads((TUNED / f"{table}.toml").read_text())
        variants = [
            (
                {experiment.row_title: row, "compressor": compressor},
                changed(experiment.settings(row, compressor), tuned[row][compressor]),
            )
            for row, compressor in experiment.cells()
        ]
        groups = run_groups(runner, variants, range(1 if quick else experiment.seeds))
        publish_study(folder, Comparison(experiment.title, groups, crossed=True))


def _retune(runner: Runner, table: str) -> Tuned:
    """The same search for every cell, on a seed that no table reports."""
    experiment, tuned = EXPERIMENTS[table], {}
    for row in experiment.rows:
        bases = {compressor: experiment.settings(row, compressor) for compressor in experiment.compressors}
        climbed = {compressor: _climb_from_defaults(runner, base) for compressor, base in bases.items()}
        hints = [values_of(best) for best in climbed.values()]
        tuned[row] = {
            compressor: values_of(_off_plateau(runner, base, climbed[compressor], hints))
            for compressor, base in bases.items()
        }
        say(f"{row}: {tuned[row]}")
    write_atomically(
        runner.folder / "tuned.toml", f"# Found by: fedltsat reproduce {table} --retune\n\n{tomli_w.dumps(tuned)}"
    )
    return tuned


def _climb_from_defaults(runner: Runner, base: Settings) -> Group:
    (first,) = run_groups(runner, [({}, base)], TUNING_SEEDS, quiet=True)
    return _climb(runner, base, knobs(read_settings(first.folders[0])))


def _off_plateau(runner: Runner, base: Settings, best: Group, hints: list[dict[str, float]]) -> Group:
    """A climb can end where next to nothing is learnt. Then try points far off, and climb on from a better one."""
    if cost(best, "final") < math.log(PLATEAU_ERROR):
        return best
    variants = [(point, changed(base, point)) for point in [*far_from(values_of(best)), *hints]]
    far = min(run_groups(runner, variants, TUNING_SEEDS, quiet=True), key=lambda group: cost(group, "final"))
    return _climb(runner, base, values_of(far)) if cost(far, "final") < cost(best, "final") - WORTH_A_MOVE else best


def _climb(runner: Runner, base: Settings, start: dict[str, float]) -> Group:
    _, best, unfinished = climb(runner, base, start, TUNING_SEEDS, "final")
    if unfinished:
        log.warning(f"{base.strategy.name}, {base.uplink.compressor}: the best values lie on the grid's edge.")
    return best
