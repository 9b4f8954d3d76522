"""Your own algorithm: FedDyn (Acar et al., 2021). It knows nothing of orbits, bytes or feedback.

cd examples && fedltsat run --set strategy.name=feddyn:FedDyn --set strategy.alpha=0.5 --set solver.step-size=0.5
"""

from dataclasses import dataclass

import fedltsat


@dataclass
class FedDyn(fedltsat.Algorithm):
    alpha: float = 0.5  # Each field is a setting: strategy.alpha.

    def initial_state(self, model):
        return fedltsat.State(x=model, z=model, extra=(0 * model,))

    def satellite_step(self, state, y, solve):
        (gradient,) = state.extra
        x = solve(start=y, anchor=y, weight=self.alpha, shift=-gradient)
        return fedltsat.State(x=x, z=x, extra=(gradient - self.alpha * (x - y),))

    def begin(self, model):
        self.y, self.h = model, 0 * model

    def absorb(self, updates):
        self.h = self.h - self.alpha / self.satellites * (updates.vectors - self.y).sum(axis=0)
        self.y = updates.vectors.mean(axis=0) - self.h / self.alpha

    def model(self):
        return self.y
