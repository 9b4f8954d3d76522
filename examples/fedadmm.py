"""Your own algorithm: consensus ADMM. It knows nothing of orbits, bytes or feedback.

cd examples && fedltsat run --set strategy.name=fedadmm:FedADMM --set strategy.alpha=0.7
"""

from dataclasses import dataclass

import fedltsat


@dataclass
class FedADMM(fedltsat.Algorithm):
    """The ground half is the default one: it sends y, the mean of every satellite's latest z."""

    alpha: float = 0.7  # Each field is a setting: strategy.alpha.

    def initial_state(self, model):
        return fedltsat.State(x=model, z=model, extra=(0 * model,))

    def satellite_step(self, state, y, solve):
        """Minimise f(w) + dual·w + alpha/2 ‖w − y‖², then move the dual by the disagreement."""
        (dual,) = state.extra
        x = solve(start=state.x, anchor=y, weight=self.alpha, shift=dual)
        dual = dual + self.alpha * (x - y)
        return fedltsat.State(x=x, z=x + dual / self.alpha, extra=(dual,))
