"""The default step size of each solver. Algorithms state theirs for plain gradient descent, and it is adapted here."""

import numpy as np

from fedltsat.settings.sections.learning import Solver
from fedltsat.strategies.problem import Problem

NETWORK_STEP_SIZE = 0.05
ADAM_STEP_SIZE = 1e-3
STEADY_BATCH = 500  # A gradient of this many samples is taken to be as good as exact.


def problem_for(
    solver: Solver, satellites: int, cohort: int, samples: int, convexity: float, smoothness: float
) -> Problem:
    """`samples` is the size of the largest share."""
    steps, adaptive = solver.steps_on(samples), solver.name == "adam"
    step_size = solver.step_size or (ADAM_STEP_SIZE if adaptive else NETWORK_STEP_SIZE * (1 - solver.inertia))
    # Adam's steps do not scale with the gradient, so it is taken to go as far as descent at its default.
    stride = solver.reach(steps) * (NETWORK_STEP_SIZE if adaptive else step_size)
    boost = solver.reach(steps) / steps
    steadiness = _steadiness(solver, samples, smoothness - convexity) if convexity else 1.0
    return Problem(satellites, cohort, steps, convexity, smoothness, step_size, stride, boost, adaptive, steadiness)


def _steadiness(solver: Solver, samples: int, data_curvature: float) -> float:
    """The error that noise leaves grows as the step size over the batch size, so the one shrinks with the other."""
    if solver.is_private:
        # The batch whose gradient is as noisy. One sample's varies by about half the curvature in each entry.
        return min(1.0, max(data_curvature, 1e-6) / 2 * (samples / (solver.noise * solver.clip)) ** 2 / STEADY_BATCH)
    return min(1.0, solver.batch_of(samples) / min(samples, STEADY_BATCH))


def convex_step_size(solver: Solver, problem: Problem, plain: float, pull: float) -> float:
    """From an algorithm's `plain` step size, and the weight of the `pull` that it adds to each loss."""
    if problem.adaptive:
        return problem.step_size
    if problem.steadiness < 1:
        plain = min(plain, problem.steadiness / (problem.smoothness + pull))
    step_size = plain / problem.boost
    if solver.inertia:
        step_size = min(step_size, _without_overshoot(solver.inertia, problem.steps) / (problem.smoothness + pull))
    return step_size


def _without_overshoot(momentum: float, steps: int) -> float:
    """The greatest step size with which momentum does not pass the least of w²/2 within these steps.

    An algorithm that reflects or corrects what training gave, as Fed-LT and LED do, amplifies any overshoot.
    """
    sizes = np.geomspace(1e-8, 1, 2000)
    w, velocity, passed = np.ones_like(sizes), np.zeros_like(sizes), np.zeros(len(sizes), bool)
    for _ in range(min(steps, 10_000)):
        velocity = momentum * velocity + w
        w = w - sizes * velocity
        passed |= w < 0
    return float(sizes[~passed].max())
