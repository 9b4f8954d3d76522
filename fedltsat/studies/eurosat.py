"""`fedltsat reproduce eurosat`: accuracy against bytes, for Fed-LT and for FedAvg with server momentum."""

import tomllib
from pathlib import Path

from fedltsat.errors import InputError
from fedltsat.records.comparison import Comparison
from fedltsat.settings import Settings, load_scenario
from fedltsat.studies.compare import run_groups
from fedltsat.studies.design import Changes
from fedltsat.studies.identity import Identity
from fedltsat.studies.publish import publish_study
from fedltsat.studies.runner import open_study

BASELINE = Path(__file__).parent / "tuned" / "eurosat.toml"
SEEDS = 3
INPUTS = {"task.data": "EuroSAT.zip", "constellation.orbits": "iridium-next.tle"}
SUMS: Changes = {"schedule.relay": "grid", "schedule.relay-hops": 20, "uplink.sum-in-orbit": True}
ROWS: dict[str, tuple[str, Changes]] = {
    "pretrained": ("eurosat-pretrained", {}),
    "pretrained + sums": ("eurosat-pretrained", SUMS),
    "lean + sums": ("eurosat-lean", SUMS),
}


def reproduce_eurosat(changes: Changes, quick: bool, folder: Path, jobs: int | None) -> None:
    if not INPUTS.keys() <= changes.keys():
        example = " ".join(f"--set {key}={name}" for key, name in INPUTS.items())
        raise InputError(f"eurosat needs the images and Iridium's orbits, as in: {example}")
    if own := [key for key in changes if key.startswith("strategy.")]:
        raise InputError(f"--set {own[0]}: eurosat sets its two strategies itself. Use `fedltsat compare` for others.")
    runs = variants(changes)
    every = [settings for _, settings in runs]
    with open_study(folder, Identity(["reproduce", "eurosat"], every), jobs) as runner:
        runner.check(every)
        first = every[0].run.seed
        groups = run_groups(runner, runs, range(first, first + (1 if quick else SEEDS)))
        publish_study(folder, Comparison("EuroSAT: accuracy against bytes", groups, totals=True))


def variants(changes: Changes) -> list[tuple[Changes, Settings]]:
    """Each row's labels and settings. The baseline differs from a scenario only by its tuned values."""
    tuned = tomllib.loads(BASELINE.read_text(encoding="utf-8"))
    return [
        ({"scenario": row, "strategy": name}, load_scenario(scenario, {**links, **own, **changes}))
        for row, (scenario, links) in ROWS.items()
        for name, own in {"Fed-LT": {}, "FedAvgM": {"strategy.name": "fedavg", **tuned[scenario]}}.items()
    ]
