"""The ground station's round, in the order that data flows."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fedltsat.errors import RunError, log
from fedltsat.link.ground import DIVERGED, GroundEnd, IncomingBatch, OutgoingBatch
from fedltsat.node_config import NodeConfig, make_link
from fedltsat.orbital.network.faults import RELAY_DOWN, FaultModel
from fedltsat.orbital.network.timetable import Hop
from fedltsat.orbital.schedule.failures import DECAYED, RETIRED, RETURNED, FailureDetector
from fedltsat.orbital.schedule.scheduler import Scheduler
from fedltsat.records.checkpoint import restore
from fedltsat.records.tables import RoundRow
from fedltsat.server.metrics import RunMetrics
from fedltsat.server.nodes import Nodes, Reply
from fedltsat.server.preflight import Prepared
from fedltsat.strategies.algorithm import Updates
from fedltsat.strategies.coordinator import coordinate
from fedltsat.strategies.registry import make_strategy, satellite_half
from fedltsat.tasks.privacy import epsilon

# A run has diverged when its error is this many times what it began with, or its test loss is this large.
BLOW_UP = 1e12
_NEWS = {
    RETIRED: "has been silent for too long, and is retired until it answers",
    RETURNED: "has answered again, and is taken back",
    DECAYED: "can no longer be propagated by SGP4, and is left out from here on",
}


class Outcome(NamedTuple):
    row: RoundRow
    hops: list[Hop]
    faults: list[tuple[int, str]]


class GroundServer:
    """All that the ground knows. `state()` holds every part of it that a round changes."""

    def __init__(self, prepared: Prepared, mission_id: str) -> None:
        self.settings = settings = prepared.settings
        self.mission, self.learner = prepared.mission, prepared.learner
        layout, flying, seed = self.learner.layout, len(self.mission.shares), settings.run.seed

        strategy = make_strategy(settings, flying)
        shapes = {name: tuple(tensor.shape) for name, tensor in layout.parameters.items()}
        self.link = link = make_link(settings, layout, satellite_half(strategy))
        self.ground_end = GroundEnd(link, flying)
        self.coordinator = coordinate(strategy, layout.first_weights, shapes, seed)
        self.scheduler = Scheduler(
            self.mission.contacts, settings.schedule, settings.radio, (link.downlink_bytes, link.uplink_bytes), seed
        )
        self.hazards = FaultModel(seed, settings.radio.loss, prepared.outages)
        sweep = 1 if settings.schedule.policy == "all" else math.ceil(flying / settings.schedule.cohort)
        self.presence = FailureDetector(flying, settings.faults.retire_after or 1, sweep)
        self.tally = RunMetrics()
        self.statistics = layout.first_statistics
        self.gradients_per_round = 0

        self.optimum = self.learner.optimum(tuple(self.mission.shares)) if settings.evaluation.error else None
        first_distance = 0.0 if self.optimum is None else float(np.square(layout.first_weights - self.optimum).sum())
        self.distances = np.full(flying, first_distance)  # ‖x_i − x*‖² for each satellite.
        self.greatest_error = BLOW_UP * (1 + first_distance * flying)
        self.config = NodeConfig(settings, mission_id, flying, self.mission.listed, self.optimum is not None)
        self._config_json = self.config.to_json()

    def fly_round(self, nodes: Nodes) -> Outcome:
        number, began_ms = self.tally.rounds + 1, self.scheduler.now_ms
        events = self._act_on(self.presence.lose_orbits(self.scheduler.failed()))
        avoided = self.presence.avoided()
        cohort = self.scheduler.choose(number, self.presence.eligible(number), avoided)
        members, y = self.coordinator.configure(number, cohort)
        offer = self.ground_end.send(
            number,
            members,
            np.asarray(y, self.link.first_model.dtype),
            self.statistics,
            self.coordinator.recall,
            self.coordinator.notes,
        )
        flights = self.scheduler.book(number, offer.frames, avoided)

        end_ms = max(flight.up[-1].end_ms for flight in flights.values())
        if limit := self.settings.schedule.deadline_seconds:
            end_ms = min(end_ms, began_ms + round(1000 * limit))
        offline = nodes.offline()
        fate = self.hazards.fate(number, flights, end_ms, offline)
        answers = nodes.exchange(self._config_json, {member: offer.frames[member] for member in fate.reached})
        if answers.silent_partitions:
            fate = self.hazards.fate(number, flights, end_ms, offline | nodes.satellites_of(answers.silent_partitions))

        arrived = {member: reply for member, reply in answers.replies.items() if member not in fate.missed}
        receipt = self.ground_end.receive({member: reply.frame for member, reply in arrived.items()})
        self._absorb(number, offer, receipt, arrived)
        self.ground_end.give_up(members)

        missed = dict.fromkeys(set(members) - arrived.keys(), "no reply") | fate.missed
        missed |= {member: f"refused: {reason}" for member, reason in receipt.refused.items()}
        at_fault = [member for member, cause in missed.items() if cause != RELAY_DOWN]
        events += sorted(missed.items()) + self._act_on(
            self.presence.update(number, receipt.satellites, at_fault, fate.dead)
        )
        # A satellite that is down has had its turn. One whose message was merely lost has not.
        self.scheduler.advance(
            end_ms, receipt.satellites + [member for member in at_fault if self.presence.suspect[member]]
        )
        self.gradients_per_round = max(self.gradients_per_round, answers.gradients)
        scores, hops = self._measure(number), sorted(fate.hops)
        self.tally.count((end_ms - self.mission.contacts.start_ms) / 1000, hops, events)
        return Outcome(self.tally.close_round(scores, len(receipt.satellites), self.settings.evaluation), hops, events)

    def summary(self) -> dict[str, Any]:
        link, solver = self.link, self.settings.solver
        figures = self.tally.figures() | {
            "uncompressed_bytes_up": self.tally.bytes_up * link.uncompressed_uplink_bytes // link.uplink_bytes,
            "message_bytes_up": link.uplink_bytes,
            "message_bytes_down": link.downlink_bytes,
            "weights": link.length,
            "satellites": len(self.mission.shares),
            "planes": len(self.mission.contacts.planes),
        }
        if "confusion" in figures:
            figures["classes"] = [str(name) for name in self.learner.task.classes]
        if solver.name == "noisy-gd":
            # Every try counts, since an update that the ground missed may still have been overheard.
            figures |= {
                "epsilon": epsilon(solver, int(self.presence.asked.max()) * self.gradients_per_round),
                "delta": solver.delta,
            }
        return figures

    def state(self) -> dict[str, Any]:
        own = {
            name: getattr(self, name)
            for name in ("presence", "tally", "statistics", "distances", "gradients_per_round")
        }
        parts = {name: getattr(self, name).state() for name in ("coordinator", "scheduler")}
        return {"own": own, "ground_end": self.ground_end.state_dict()} | parts

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, saved in state.items():
            if name in ("ground_end", "coordinator"):
                getattr(self, name).load_state_dict(saved)
            else:
                restore(self if name == "own" else getattr(self, name), saved)

    def _absorb(self, number: int, offer: OutgoingBatch, receipt: IncomingBatch, replies: Mapping[int, Reply]) -> None:
        for side, saturated in (("downlink", offer.saturated), ("uplink", receipt.saturated)):
            if saturated:
                log.warning(f"{side}.compressor saturates: some values lie outside its min and max, and are clipped.")
        if not receipt.satellites:
            if DIVERGED in receipt.refused.values():
                raise self._diverged(number, "local training gave numbers that are not finite")
            return
        samples = np.array([replies[satellite].samples for satellite in receipt.satellites])
        sent = self.ground_end.decoded_models(receipt.satellites) if self.coordinator.needs_sent else None
        self.coordinator.absorb(
            number, Updates(receipt.satellites, receipt.updates, samples, sent=sent, metrics=receipt.notes)
        )
        if self.statistics.size and samples.any():
            self.statistics = receipt.statistics[samples > 0].mean(axis=0)
        if self.optimum is not None:
            told = [
                satellite for satellite in receipt.satellites if len(replies[satellite].model) == self.optimum.nbytes
            ]
            models = np.frombuffer(b"".join(replies[satellite].model for satellite in told), self.optimum.dtype)
            self.distances[told] = np.square(models.reshape(-1, len(self.optimum)) - self.optimum).sum(axis=1)

    def _measure(self, number: int) -> dict[str, Any]:
        """The scores that are due in this round."""
        model, scores = self.coordinator.model(), {}
        if self.optimum is not None:
            scores["error"] = float(self.distances.sum())
        if number % self.settings.evaluation.every == 0 or number == self.settings.run.rounds:
            scores |= self.learner.score(model, self.statistics)
        if not (
            np.isfinite(model).all()
            and scores.get("error", 0) < self.greatest_error
            and scores.get("loss", 0) < BLOW_UP
        ):
            raise self._diverged(number, "the model grows without bound")
        return scores

    def _act_on(self, events: list[tuple[int, str]]) -> list[tuple[int, str]]:
        for satellite, event in events:
            log.warning(
                f"Round {self.tally.rounds + 1}: satellite {self.mission.contacts.satellites[satellite]}"
                f" {_NEWS[event]}."
            )
            if event != RETURNED:
                self.coordinator.retire(satellite)
        return events

    def _diverged(self, number: int, cause: str) -> RunError:
        settings = self.settings
        own = [
            f"{key}={value:.3g}"
            for key, value in settings.flat().items()
            if key.startswith("strategy.") and isinstance(value, float)
        ]
        return RunError(
            f"Diverged in round {number}: {cause}. Lower solver.step-size (now {settings.solver.step_size:.3g}),"
            f" compress less, or change the strategy's settings ({', '.join(own) or settings.strategy.name}).",
            status="diverged",
        )
