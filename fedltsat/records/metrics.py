"""A run's running totals, and the summary made from them."""

from dataclasses import dataclass, field
from typing import Any

from fedltsat.orbital.network.hops import GROUND
from fedltsat.orbital.schedule.exchange import ACTIVITIES, Round
from fedltsat.records.tables import RoundRow
from fedltsat.settings.sections.run import Evaluation


@dataclass
class RunMetrics:
    rounds: int = 0
    updates: int = 0
    mission_seconds: float = 0.0
    bytes_up: int = 0
    bytes_down: int = 0
    ground_contacts: int = 0
    relay_hops: int = 0
    faults: dict[str, int] = field(default_factory=dict)
    scores: dict[str, Any] = field(default_factory=dict)  # The latest of each.
    target: dict[str, Any] = field(default_factory=dict)
    spent_ms: list[int] = field(default_factory=lambda: [0] * len(ACTIVITIES))

    @property
    def target_reached(self) -> bool:
        return "round" in self.target

    def count(self, ended: Round, start_ms: int) -> None:
        self.rounds, self.updates = ended.number, self.updates + len(ended.absorbed)
        self.mission_seconds = (ended.end_ms - start_ms) / 1000
        self.spent_ms = [so_far + more for so_far, more in zip(self.spent_ms, ended.spent_ms, strict=True)]
        for hop in ended.hops:
            if hop.receiver == GROUND:
                self.bytes_up += hop.size
                self.ground_contacts += 1
            elif hop.sender == GROUND:
                self.bytes_down += hop.size
                self.ground_contacts += 1
            else:
                self.relay_hops += 1
        for _, event in ended.faults:
            self.faults[event] = self.faults.get(event, 0) + 1

    def score(self, scores: dict[str, Any], answered: int, evaluation: Evaluation) -> RoundRow:
        """The row of the round that was counted last."""
        self.scores |= scores
        error, accuracy, loss = map(scores.get, ("error", "accuracy", "loss"))
        row = RoundRow(
            self.rounds, self.mission_seconds, self.bytes_up, self.bytes_down, error, accuracy, loss, answered
        )
        self._judge(row, evaluation)
        return row

    def figures(self) -> dict[str, Any]:
        figures = {key: value for key, value in vars(self).items() if key not in ("scores", "spent_ms")}
        if whole_ms := sum(self.spent_ms):
            figures["time_spent"] = {name: ms / whole_ms for name, ms in zip(ACTIVITIES, self.spent_ms, strict=True)}
        return figures | self.scores

    def _judge(self, row: RoundRow, evaluation: Evaluation) -> None:
        """Note the first round that is good enough."""
        if self.target_reached:
            return
        if row.accuracy is not None:
            self.target = {"measure": "accuracy", "value": evaluation.target_accuracy}
            good = row.accuracy >= evaluation.target_accuracy
        elif row.error is not None:
            self.target = {"measure": "error", "value": evaluation.target_error}
            good = row.error <= evaluation.target_error
        else:
            return
        if good:
            self.target |= {key: getattr(row, key) for key in ("round", "mission_seconds", "bytes_up", "bytes_down")}
