"""An app's exchanges, gathered into its rounds and written to the run's tables."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fedltsat.files.table import csv_text
from fedltsat.flown.ground import APP_ERROR, Letter
from fedltsat.flown.results import EVALUATE, SERVER, AppResults, Metric, reply_means
from fedltsat.flown.wire import from_bytes
from fedltsat.orbital.mission import Mission
from fedltsat.orbital.schedule.exchange import Round
from fedltsat.records import folder as files
from fedltsat.records.metrics import RunMetrics
from fedltsat.records.tables import RoundRow, Tables, write_satellites
from fedltsat.settings import Settings

ANSWERED = "answered"
_HEADERS = {
    files.METRICS: ("round", "mission_seconds", "bytes_up", "bytes_down", "source", "metric", "value", "aggregated_by"),
    files.MESSAGES: ("round", "satellite", "partition", "type", "bytes_down", "bytes_up", "outcome"),
}
# The names under which apps report what `rounds.csv` has a column for.
_SCORES = {
    "accuracy": re.compile(r"(^|[\W_])acc(uracy)?$", re.IGNORECASE),
    "loss": re.compile(r"(^|[\W_])loss$", re.IGNORECASE),
}


@dataclass
class _Entry:
    """An exchange, and each metric that was known at its end, with who aggregated it."""

    ended: Round | None = None
    trains: bool = False
    messages: list[tuple[int, str, int, int, str]] = field(default_factory=list)
    metrics: dict[Metric, tuple[float, str]] = field(default_factory=dict)


class Logbook:
    """A round begins with each exchange that trains, and what comes before the first is round 0.

    Exchanges with one number as their `group_id` and one model between them, as in secure aggregation, share a round.
    In an app that never trains, each exchange is a round.
    """

    def __init__(
        self, mission: Mission, settings: Settings, results: AppResults, on_round: Callable[[RoundRow], None]
    ) -> None:
        self._mission, self._settings, self._results, self._on_round = mission, settings, results, on_round
        self.totals, self.round_number = RunMetrics(), 0
        self._entries, self._group, self._had_model = [_Entry()], "", False
        self._latest: dict[str, float | None] = {}
        self._score_of: dict[str, Metric] = {}
        self._asked, self._answered = Counter[int](), Counter[int]()
        self.outcomes = Counter[str]()
        self._bytes_up = self._whole_bytes_up = 0

    def open(self, folder: Path) -> None:
        left_out = () if self._settings.power.battery_wh else (files.POWER,)
        self._folder, self.tables = folder, Tables(folder, self._mission.contacts, {}, left_out)
        for name, header in _HEADERS.items():
            self._append(name, [header])

    @property
    def has_enough(self) -> bool:
        return self._settings.evaluation.stop_at_target and self.totals.target_reached

    def begin(self, letters: Sequence[Letter]) -> int:
        """The round in which these messages go. The round before it is written, now that nothing can be added."""
        self._take_news()
        if first := next((letter for letter in letters if letter.trains), None):
            group = first.metadata.group_id
            has_model = group.isdigit() and bool(from_bytes(first.data).array_records)
            if not group.isdigit() or group != self._group or (has_model and self._had_model):
                self._write_round(self.round_number, self._entries)
                self.round_number, self._entries, self._had_model = self.round_number + 1, [], False
            self._group, self._had_model = group, self._had_model or has_model
        return self.round_number

    def add(self, ended: Round, letters: Sequence[Letter]) -> None:
        entry = _Entry(ended, any(letter.trains for letter in letters))
        for letter in sorted(letters, key=lambda letter: letter.satellite):
            outcome = letter.miss or (APP_ERROR if letter.answer and letter.answer.error else ANSWERED)
            kind = letter.metadata.message_type
            entry.messages.append((letter.satellite, kind, letter.bytes_down, letter.bytes_up, outcome))
            self.outcomes[outcome] += 1
            self._bytes_up += letter.bytes_up
            self._whole_bytes_up += letter.whole_bytes_up
        entry.metrics = {metric: (value, "mean") for metric, value in reply_means(letters).items()}
        self._entries.append(entry)

    def close(self) -> None:
        """Write what is left."""
        self._take_news()
        if self.round_number:
            self._write_round(self.round_number, self._entries)
        else:
            for number, entry in enumerate(self._entries):
                self._write_round(number, [entry])
        everyone = range(len(self._mission.shares))
        counts = ([counter[satellite] for satellite in everyone] for counter in (self._asked, self._answered))
        write_satellites(self._folder, self._mission.contacts, *counts)

    def figures(self) -> dict[str, Any]:
        whole = self.totals.bytes_up * self._whole_bytes_up // (self._bytes_up or 1)
        return self.totals.figures() | {"uncompressed_bytes_up": whole, "metrics": self._latest}

    def _take_news(self) -> None:
        news = self._results.news()
        if self._entries:
            self._entries[-1].metrics |= {metric: (value, "app") for metric, value in news.items()}

    def _write_round(self, number: int, entries: Sequence[_Entry]) -> None:
        totals, shares, contacts = self.totals, self._mission.shares, self._mission.contacts
        known, answered = dict[Metric, float](), set[int]()
        flown = [entry.ended for entry in entries if entry.ended]
        for entry in entries:
            if entry.ended:
                # Only what is trained on is an update, unless nothing is.
                counts = entry.trains or (number > 0 and not self.round_number)
                ended = entry.ended._replace(number=number, absorbed=entry.ended.absorbed if counts else [])
                totals.count(ended, contacts.start_ms)
                self.tables.add(ended)
                self._asked.update({message[0] for message in entry.messages if counts})
                self._answered.update(exchange.satellite for exchange in ended.absorbed)
                answered.update(exchange.satellite for exchange in ended.absorbed)
            rows = ((number, contacts.satellites[at].id, shares[at], *rest) for at, *rest in entry.messages)
            self._append(files.MESSAGES, list(rows))
            cost = number, totals.mission_seconds, totals.bytes_up, totals.bytes_down
            self._append(files.METRICS, [(*cost, *metric, *value) for metric, value in entry.metrics.items()])
            known |= {metric: value for metric, (value, _) in entry.metrics.items()}
        self._latest |= {"/".join(metric): value if math.isfinite(value) else None for metric, value in known.items()}
        if number and flown:
            row = totals.score(self._scores(known), len(answered), self._settings.evaluation)
            self.tables.add_row(row)
            self._on_round(row)

    def _scores(self, known: dict[Metric, float]) -> dict[str, float]:
        """Each column keeps to the first metric that suits it: the server's if there is one, and else the nodes'."""
        scores = {}
        for score, pattern in _SCORES.items():
            usable = {m: v for m, v in known.items() if (0 <= v <= 1 if score == "accuracy" else math.isfinite(v))}
            for source in (SERVER, EVALUATE):
                for metric in usable:
                    if metric.source.partition(".")[0] == source and pattern.search(metric.name):
                        self._score_of.setdefault(score, metric)
            if (chosen := self._score_of.get(score)) in usable:
                scores[score] = usable[chosen]
            elif chosen in known:  # An earlier value must not pass for the last one.
                self.totals.scores.pop(score, None)
        return scores

    def _append(self, name: str, rows: Sequence[Sequence[object]]) -> None:
        with (self._folder / name).open("ab") as file:
            file.write(csv_text(rows).encode(errors="replace"))
