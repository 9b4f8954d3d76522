"""What an algorithm's defaults may depend on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    """The curvature bounds are those of a strongly convex task, and else 0."""

    satellites: int
    cohort: int
    steps: int
    convexity: float
    smoothness: float
    # The step size that was set, or else a network's default, and how far a round goes for a unit of gradient.
    step_size: float
    stride: float
    boost: float = 1.0  # How many times further momentum carries a round's steps.
    adaptive: bool = False  # Whether the steps, like Adam's, do not scale with the gradient.
    steadiness: float = 1.0  # The share of the longest stable step that the noise in the gradients allows.
