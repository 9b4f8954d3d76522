"""Your own policy: it picks who trains next, from what the ground knows.

cd examples && fedltsat run --set schedule.policy=charged_first:ChargedFirst:least=0.9
"""

from dataclasses import dataclass

import fedltsat


@dataclass
class ChargedFirst(fedltsat.Policy):
    """Among satellites with enough charge, those whose silence is longest beside the time that they need."""

    least: float = 0.8

    def choose(self, view):
        def rank(satellite):
            silence = view.now_seconds - view.last_heard[satellite]
            return view.charge[satellite] < self.least, -silence / view.delivery_seconds[satellite]

        return sorted(view.candidates, key=rank)[: view.cohort]
