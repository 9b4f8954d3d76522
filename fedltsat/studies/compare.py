"""`fedltsat compare`: every combination of some settings, over several seeds and start times."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

from fedltsat.errors import InputError
from fedltsat.files.times import iso
from fedltsat.orbital.mission import open_contact_plan
from fedltsat.orbital.starts import start_offsets_ms
from fedltsat.records.comparison import Comparison, Group
from fedltsat.settings import Settings, changed
from fedltsat.studies.design import Changes, Design
from fedltsat.studies.identity import Identity
from fedltsat.studies.publish import publish_study
from fedltsat.studies.runner import Runner, open_study

MAX_RUNS = 1_000_000


def compare(design: Design, seeds: int, starts: int, out: Path | None, jobs: int | None, quiet: bool = False) -> Path:
    variants = [(combination, design.settings(combination)) for combination in design.combinations()]
    if len(variants) * seeds * starts > MAX_RUNS:
        raise InputError(f"--seeds and --starts: more than the limit of {MAX_RUNS:,} runs.")
    identity = Identity(["compare"], [settings for _, settings in variants])
    folder = out or Path("runs", f"compare-{identity.digest()}")
    first = variants[0][1].run.seed
    with open_study(folder, identity, jobs, quiet) as runner:
        runner.check([settings for _, settings in variants])
        groups = run_groups(runner, variants, range(first, first + seeds), starts)
        publish_study(folder, Comparison("Comparison", groups), quiet)
    return folder


def run_groups(
    runner: Runner,
    variants: Sequence[tuple[Changes, Settings]],
    seeds: Sequence[int],
    starts: int = 1,
    quiet: bool = False,
) -> list[Group]:
    """Run each variant, which its labels describe, with each seed from each start time."""
    skies = {(settings.constellation, settings.ground): settings for _, settings in variants}
    times = {sky: start_times(settings, starts) for sky, settings in skies.items()}
    plans = [list(product(seeds, times[settings.constellation, settings.ground])) for _, settings in variants]
    runs = [
        [changed(settings, {"seed": seed, "constellation.start": start}) for seed, start in plan]
        for (_, settings), plan in zip(variants, plans, strict=True)
    ]
    summaries = iter(runner.run([settings for row in runs for settings in row], quiet))
    return [
        Group(
            {key: str(value) for key, value in labels.items()},
            [seed for seed, _ in plan],
            [start or "" for _, start in plan],
            [runner.folder_of(settings) for settings in row],
            [next(summaries) for _ in row],
        )
        for (labels, _), plan, row in zip(variants, plans, runs, strict=True)
    ]


def start_times(settings: Settings, count: int) -> list[str | None]:
    """Values for `constellation.start`. The first is the scenario's own, so that more starts reuse its runs."""
    own = settings.constellation.start
    if count == 1 and own != "now":
        return [own]
    contacts = open_contact_plan(settings.constellation, settings.ground)
    times = [contacts.start_ms + offset for offset in start_offsets_ms(count, contacts)]
    return [iso(times[0]) if own == "now" else own, *map(iso, times[1:])]
