"""`fedltsat tune`: a grid search that writes the best scenario."""

import math
from collections.abc import Sequence
from pathlib import Path

from fedltsat.console import say
from fedltsat.errors import InputError, RunError, log
from fedltsat.files.atomic import write_atomically
from fedltsat.records.comparison import Comparison, Group
from fedltsat.records.folder import read_settings
from fedltsat.settings import to_toml
from fedltsat.studies.compare import run_groups
from fedltsat.studies.design import Design
from fedltsat.studies.identity import Identity
from fedltsat.studies.publish import publish_study
from fedltsat.studies.runner import open_study
from fedltsat.studies.search import FIRST_SEED, climb, cost, for_tuning, knobs

BEST = "best.toml"


def tune(design: Design, seed_count: int, goal: str, out: Path | None, jobs: int | None) -> None:
    if goal not in ("final", "hours"):
        raise InputError(f"--goal is {goal!r}, but must be final or hours.")
    variants = [(combination, for_tuning(design.settings(combination), goal)) for combination in design.combinations()]
    identity = Identity(["tune", goal], [settings for _, settings in variants])
    if goal == "final" and any(settings.evaluation.stop_at_target for _, settings in variants):
        log.warning("Runs stop at the target, so those that reach it are ranked by their hours, not by their score.")
        goal = "race"
    folder, seeds = out or Path("runs", f"tune-{identity.digest()}"), range(FIRST_SEED, FIRST_SEED + seed_count)

    with open_study(folder, identity, jobs) as runner:
        runner.check([settings for _, settings in variants])
        groups = run_groups(runner, variants, seeds)
        if design.varied:
            best = min(groups, key=lambda group: cost(group, goal))
            on_edge = [key for key, values in design.varied.items() if _is_edge(best.labels[key], values)]
        else:
            start = {
                key: value
                for key, value in knobs(read_settings(groups[0].folders[0])).items()
                if key not in design.fixed
            }
            say(f"Searching {', '.join(start) or 'nothing'} around the defaults.")
            groups, best, unfinished = climb(runner, variants[0][1], start, seeds, goal)
            on_edge = list(start) if unfinished else []
        publish_study(folder, Comparison("Tuning", sorted(groups, key=lambda group: cost(group, goal))))
        if math.isinf(cost(best, goal)):
            raise RunError(
                "No combination gave a result: each ended early, missed the target or has no score. Try another grid."
            )
        write_atomically(folder / BEST, to_toml(design.settings(best.labels).flat()))

    say(f"Best     {_spelled(best)}\nScenario {folder / BEST}")
    for key in on_edge:
        log.warning(f"The best {key}, {best.labels[key]}, lies on the grid's edge. Widen the grid past it.")


def _is_edge(value: str, tried: Sequence[str]) -> bool:
    try:
        numbers = [float(other) for other in tried]
    except ValueError:
        return False
    return len(numbers) > 1 and float(value) in (min(numbers), max(numbers))


def _spelled(group: Group) -> str:
    return " ".join(f"{key}={value}" for key, value in group.labels.items())
