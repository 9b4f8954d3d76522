"""A run's running totals, and the summary made from them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from fedltsat.orbital.network.timetable import Hop
from fedltsat.records.tables import RoundRow
from fedltsat.settings.sections.run import Evaluation


@dataclass
class RunMetrics:
    rounds: int = 0
    mission_seconds: float = 0.0
    bytes_up: int = 0
    bytes_down: int = 0
    ground_contacts: int = 0
    relay_hops: int = 0
    faults: dict[str, int] = field(default_factory=dict)
    scores: dict[str, Any] = field(default_factory=dict)  # The latest of each.
    target: dict[str, Any] = field(default_factory=dict)

    @property
    def target_reached(self) -> bool:
        return "round" in self.target

    def count(self, mission_seconds: float, hops: Iterable[Hop], faults: Iterable[tuple[int, str]]) -> None:
        self.rounds += 1
        self.mission_seconds = mission_seconds
        for hop in hops:
            if hop.receiver < 0:
                self.bytes_up += hop.size
                self.ground_contacts += 1
            elif hop.sender < 0:
                self.bytes_down += hop.size
                self.ground_contacts += 1
            else:
                self.relay_hops += 1
        for _, event in faults:
            self.faults[event] = self.faults.get(event, 0) + 1

    def close_round(self, scores: dict[str, Any], answered: int, evaluation: Evaluation) -> RoundRow:
        self.scores |= scores
        error, accuracy, loss = map(scores.get, ("error", "accuracy", "loss"))
        row = RoundRow(
            self.rounds, self.mission_seconds, self.bytes_up, self.bytes_down, error, accuracy, loss, answered
        )
        self._judge(row, evaluation)
        return row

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

    def figures(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "scores"} | self.scores
