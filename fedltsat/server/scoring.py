"""How good the model is, and whether it has diverged. Measuring costs no mission time and no bytes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fedltsat.errors import RunError, log
from fedltsat.link.codec import Vector
from fedltsat.settings import Settings
from fedltsat.tasks.learner import Learner

# A run has diverged when its error is this many times what it began with, or its test loss is this large.
BLOW_UP = 1e12


class Scorer:
    def __init__(self, settings: Settings, learner: Learner, shares: Sequence[int]) -> None:
        self._settings, self._learner = settings, learner
        self.optimum = learner.optimum(tuple(shares)) if settings.evaluation.error else None
        self.needs_models = self.optimum is not None and settings.evaluation.error_of == "satellites"
        first = 0.0 if self.optimum is None else float(np.square(learner.layout.first_weights - self.optimum).sum())
        self.distances = np.full(len(shares), first)  # ‖x_i − x*‖² for each satellite.
        self._first_error = float(self.distances.sum())

    def disclose(self, satellites: list[int], models: list[bytes]) -> None:
        """Take in the satellites' own models, from which the error is measured."""
        if (optimum := self.optimum) is not None:
            told = {s: model for s, model in zip(satellites, models, strict=True) if len(model) == optimum.nbytes}
            rows = np.frombuffer(b"".join(told.values()), optimum.dtype).reshape(-1, len(optimum))
            self.distances[list(told)] = np.square(rows - optimum).sum(axis=1)

    def measure(self, round_number: int, model: Vector, statistics: Vector, last: bool) -> dict[str, Any]:
        """The scores that are due in this round."""
        settings, scores = self._settings, {}
        if self.optimum is not None:
            if not self.needs_models:
                self.distances[:] = np.square(model - self.optimum).sum()
            scores["error"] = float(self.distances.sum())
        if last or round_number % settings.evaluation.every == 0 or round_number == settings.run.rounds:
            scores |= self._learner.score(model, statistics)
        bounded = scores.get("error", 0) < BLOW_UP * (1 + self._first_error) and scores.get("loss", 0) < BLOW_UP
        if not (bounded and np.isfinite(model).all()):
            raise diverged(settings, round_number, "the model grows without bound")
        return scores

    def warn_if_worse(self, scores: Mapping[str, Any]) -> None:
        """Say so if these final scores are worse than those of the model that the run began with."""
        layout, first = self._learner.layout, {"error": self._first_error}
        measure = next((name for name in ("error", "loss") if name in scores), None)
        if measure == "loss":
            first = self._learner.score(layout.first_weights, layout.first_statistics)
        if measure and scores[measure] > first[measure] and scores.get("accuracy", 0) <= first.get("accuracy", 1):
            log.warning(
                f"The run ended worse than it began: its {measure} rose from {first[measure]:.3g}"
                f" to {scores[measure]:.3g}. {_cures(self._settings)}"
            )


def diverged(settings: Settings, round_number: int, cause: str) -> RunError:
    return RunError(f"Diverged in round {round_number}: {cause}. {_cures(settings)}", status="diverged")


def _cures(settings: Settings) -> str:
    values = settings.flat().items()
    own = [f"{key}={value:.3g}" for key, value in values if key.startswith("strategy.") and isinstance(value, float)]
    return (
        f"Lower solver.step-size (now {settings.solver.step_size:.3g}), compress less,"
        f" or change the strategy's settings ({', '.join(own) or settings.strategy.name})."
    )
