"""`fedltsat compare`: every combination of some settings, over several seeds."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fedltsat.records.study import Group, publish_study
from fedltsat.settings import Settings, changed
from fedltsat.studies.design import Changes, Design, digest
from fedltsat.studies.runner import Runner, open_study


def compare(design: Design, seeds: int, out: Path | None, jobs: int | None) -> None:
    variants = [(combination, design.settings(combination)) for combination in design.combinations()]
    identity = [
        "compare",
        [settings.flat() for _, settings in variants],
    ]  # Without the seeds, so that more can be added.
    folder = out or Path("runs", f"compare-{digest(identity)}")
    first = variants[0][1].run.seed
    with open_study(folder, identity, jobs) as runner:
        runner.check([settings for _, settings in variants])
        publish_study(folder, "Comparison", run_groups(runner, variants, range(first, first + seeds)))


def run_groups(
    runner: Runner, variants: Sequence[tuple[Changes, Settings]], seeds: Sequence[int], quiet: bool = False
) -> list[Group]:
    """Run each variant, which its labels describe, with each seed."""
    runs = [[changed(settings, {"seed": seed}) for seed in seeds] for _, settings in variants]
    summaries = iter(runner.run([settings for row in runs for settings in row], quiet))
    return [
        Group(
            _as_text(labels),
            list(seeds),
            [runner.folder_of(settings) for settings in row],
            [next(summaries) for _ in row],
        )
        for (labels, _), row in zip(variants, runs, strict=True)
    ]


def _as_text(labels: Changes) -> Mapping[str, str]:
    return {key: str(value) for key, value in labels.items()}
