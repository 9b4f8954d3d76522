"""Ranking settings, and a grid search that widens until its best point is inside it."""

import math
from collections.abc import Mapping
from itertools import combinations, product
from statistics import fmean
from typing import Any

from fedltsat.records.comparison import ERROR_FLOOR, Group
from fedltsat.settings import Settings, Value, changed
from fedltsat.studies.compare import run_groups
from fedltsat.studies.runner import Runner

FIRST_SEED = 1000  # Far from the seeds that `compare` and `reproduce` report.
MISS = 1e100  # What missing the target multiplies a score by, so that any run that reaches it ranks ahead.
RATIOS = (4, 2)  # Between neighbours on the coarse grid, and then on the fine one.
LEAPS = (-16, -12, -8, -4, 4, 8, 12, 16)  # Powers of two.
MAX_MOVES = 8
WORTH_A_MOVE = 0.02
# These are properties of the task or of the rule, not knobs.
_NOT_SEARCHED = {("fedlt", "trim"), ("5gcs", "mu")}


def cost(group: Group, goal: str) -> float:
    """The mean logarithm of what is to be small: the `final` score, the `hours` to the target, or in a `race` the
    hours of the runs that got there and the score of the rest. A run with no such figure costs everything."""
    return fmean(math.log(max(_cost(summary, goal), ERROR_FLOOR)) for summary in group.summaries)


def for_tuning(settings: Settings, goal: str) -> Settings:
    changes: dict[str, Value] = {"task.holdout": "validation"} if settings.task.name == "images" else {}
    return changed(settings, changes | ({"evaluation.stop-at-target": True} if goal == "hours" else {}))


def knobs(settings: Settings) -> dict[str, float]:
    """The hyperparameters of resolved settings that a search moves."""
    name, convex = settings.strategy.name, settings.task.name == "logistic"
    return {
        key: value
        for key, value in settings.flat().items()
        if isinstance(value, float) and value > 0 and (key.startswith("strategy.") or key == "solver.step-size")
        if (name, key.removeprefix("strategy.")) not in _NOT_SEARCHED
        if not (convex and key == "strategy.relaxation")  # The paper's task keeps the paper's rule.
    }


def climb(
    runner: Runner, base: Settings, start: Mapping[str, float], seeds: range, goal: str
) -> tuple[list[Group], Group, bool]:
    """All that was tried, the best of it, and whether the search ran out of moves while still gaining."""
    tried: dict[tuple[int, ...], Group] = {}
    centre, unfinished = (0,) * len(start), False

    def values(point: tuple[int, ...]) -> dict[str, float]:
        return {key: scaled(value, power) for (key, value), power in zip(start.items(), point, strict=True)}

    for ratio in RATIOS:
        stride = round(math.log2(ratio))
        for _ in range(MAX_MOVES):
            if centre in tried and cost(tried[centre], goal) <= math.log(ERROR_FLOOR):
                return list(tried.values()), tried[centre], False
            # Diagonals in two settings at a time: enough for the valleys that these rules have.
            moves = [move for move in product((0, -stride, stride), repeat=len(start)) if sum(map(bool, move)) <= 2]
            around = [tuple(map(sum, zip(centre, move, strict=True))) for move in moves]
            new = [point for point in around if point not in tried]
            groups = run_groups(
                runner, [(values(point), changed(base, values(point))) for point in new], seeds, quiet=True
            )
            tried |= zip(new, groups, strict=True)
            best = min(around, key=lambda point: cost(tried[point], goal))
            unfinished = cost(tried[best], goal) < cost(tried[centre], goal) - WORTH_A_MOVE
            if not unfinished:
                break
            centre = best
    return list(tried.values()), tried[centre], unfinished


def far_from(start: Mapping[str, float]) -> list[dict[str, float]]:
    """Points where one value has moved far, or two have in opposite ways."""
    directions = [{key: 1} for key in start] + [{one: 1, other: -1} for one, other in combinations(start, 2)]
    return [
        {key: scaled(value, power * direction.get(key, 0)) for key, value in start.items()}
        for direction in directions
        for power in LEAPS
    ]


def values_of(group: Group) -> dict[str, float]:
    return {key: float(value) for key, value in group.labels.items()}


def scaled(value: float, power: float) -> float:
    return float(f"{value * 2.0**power:.3g}")


def _cost(summary: Mapping[str, Any], goal: str) -> float:
    if goal == "race" and "round" not in summary["target"]:
        return MISS * max(final_cost(summary), ERROR_FLOOR)
    return final_cost(summary) if goal == "final" else float(summary["target"].get("mission_seconds", math.inf))


def final_cost(summary: Mapping[str, Any]) -> float:
    if summary["status"] != "done":
        return math.inf
    return float(
        1 - summary["accuracy"] if "accuracy" in summary else summary.get("error", summary.get("loss", math.inf))
    )
