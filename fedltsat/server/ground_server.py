"""The ground's answers to the schedule's events, in the order that data flows: encode, send, decode, aggregate."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fedltsat.files.attributes import restore
from fedltsat.link.compressors import warn_of_saturation
from fedltsat.link.ground import DIVERGED, SPOILT, GroundEnd, IncomingBatch
from fedltsat.node_config import NodeConfig, make_link
from fedltsat.orbital.network.faults import Miss
from fedltsat.orbital.schedule.exchange import Payload, Receipt, Trained, Workload
from fedltsat.server.epochs import learn_rows, require_useful_sums
from fedltsat.server.nodes import Nodes, Reply, pack_replies, unpack_replies
from fedltsat.server.preflight import Prepared
from fedltsat.server.scoring import Scorer, diverged
from fedltsat.strategies.algorithm import Updates
from fedltsat.strategies.coordinator import coordinate
from fedltsat.strategies.registry import make_strategy, satellite_half
from fedltsat.tasks.privacy import epsilon

_PLAIN_STATE = ("statistics", "gradients_per_round", "dispatched", "sent_in", "sent_at_version", "not_finite")


class GroundServer:
    """The `Ground` of a real run. It holds the model and the ground's end of every link."""

    nodes: Nodes  # Set once there is a grid.

    def __init__(self, prepared: Prepared, mission_id: str) -> None:
        self.settings = settings = prepared.settings
        self.mission, self.learner = prepared.mission, prepared.learner
        layout, flying = self.learner.layout, len(self.mission.shares)

        strategy = make_strategy(settings, flying)
        shapes = {name: tuple(tensor.shape) for name, tensor in layout.parameters.items()}
        self.link = link = make_link(settings, layout, satellite_half(strategy))
        self.ground_end = GroundEnd(link, flying, self.mission.contacts.alone)
        self.coordinator = coordinate(strategy, layout.first_weights, shapes, settings.run.seed)
        if settings.uplink.sum_in_orbit:
            require_useful_sums(settings, link, self.coordinator)
        self.scorer = Scorer(settings, self.learner, self.mission.shares)
        self.workload = Workload.of(settings, link.downlink_bytes, link.uplink_bytes, prepared.train_ms)
        self.config = NodeConfig(settings, mission_id, flying, self.mission.listed, self.scorer.needs_models)
        self._config_json = self.config.to_json()

        self.statistics = layout.first_statistics
        self.gradients_per_round = 0
        self.heard = [0, 0]  # The frames that reached the ground, and their bytes.
        self.not_finite = 0  # Updates in a row whose training diverged.
        # For each satellite: how many models it was sent, and the round and the model's version of the last.
        self.dispatched, self.sent_in, self.sent_at_version = np.zeros((3, flying), np.int64)
        self.replies: dict[int, Reply] = {}  # Made on board, and on their way.
        self._sum_sizes: Callable[[Iterable[int]], int] | None = None

    def offline(self) -> Collection[int]:
        return self.nodes.offline()

    def dispatch(self, number: int, round_number: int, satellites: list[int]) -> dict[int, Payload]:
        if self.settings.uplink.sum_in_orbit:
            learn_rows(self.ground_end.rejoining(satellites), self.ground_end, self.coordinator)
        members, y = self.coordinator.configure(round_number, satellites)
        y, recall, notes = np.asarray(y, self.link.first_model.dtype), self.coordinator.recall, self.coordinator.notes
        batch = self.ground_end.send(number, members, y, self.statistics, recall, notes)
        if batch.saturated:
            warn_of_saturation("downlink")
        self.dispatched[members] += 1
        self.sent_in[members], self.sent_at_version[members] = round_number, self.coordinator.version
        return {member: Payload(len(frame), frame) for member, frame in batch.frames.items()}

    def train(self, satellites: list[int]) -> Trained:
        frames = {satellite: self.ground_end.outstanding[satellite] for satellite in satellites}
        rounds = dict(zip(satellites, self.sent_in[satellites].tolist(), strict=True))
        answers = self.nodes.exchange(self._config_json, frames, rounds)
        self.replies |= answers.replies
        self.gradients_per_round, self._sum_sizes = max(self.gradients_per_round, answers.gradients), None
        sizes = {satellite: len(reply.frame) for satellite, reply in answers.replies.items()}
        return Trained(sizes, self.nodes.satellites_of(answers.silent_partitions))

    def sum_size(self, satellites: Collection[int]) -> int:
        if self._sum_sizes is None:
            frames, samples = ({s: reply[field] for s, reply in self.replies.items()} for field in (0, 1))
            self._sum_sizes = self.ground_end.sum_sizes(frames, samples)  # type: ignore[arg-type]
        return self._sum_sizes(satellites)

    def absorb(
        self, round_number: int, arrived: list[int], sums: Sequence[list[int]], missed: Iterable[int]
    ) -> Receipt:
        singly = set(arrived).difference(*sums)
        sizes = [*map(self.sum_size, sums), *(len(self.replies[satellite].frame) for satellite in singly)]
        self.heard = [self.heard[0] + len(sizes), self.heard[1] + sum(sizes)]
        replies = {satellite: self.replies.pop(satellite) for satellite in arrived}
        batch = self.ground_end.receive({satellite: reply.frame for satellite, reply in replies.items()}, sums)
        if batch.saturated:
            warn_of_saturation("uplink")
        self.nodes.acknowledge(batch.satellites)
        staleness = self.coordinator.version - self.sent_at_version[batch.satellites]
        if batch.satellites:
            self._aggregate(round_number, batch, [replies[satellite] for satellite in batch.satellites], staleness)
        elif DIVERGED in batch.refused.values():
            self.not_finite += 1
            if self.settings.schedule.mode == "sync" or self.not_finite >= self.settings.schedule.cohort:
                raise diverged(self.settings, round_number, "local training gave numbers that are not finite")
        self.ground_end.give_up([*missed, *batch.refused])
        for satellite in missed:
            self.replies.pop(satellite, None)
        refused = {satellite: Miss(f"refused: {why}", why == SPOILT) for satellite, why in batch.refused.items()}
        return Receipt(dict(zip(batch.satellites, staleness.tolist(), strict=True)), refused)

    def retire(self, satellite: int) -> None:
        if self.settings.uplink.sum_in_orbit:
            learn_rows([satellite], self.ground_end, self.coordinator)
        self.coordinator.retire(satellite)

    def measure(self, round_number: int, *, last: bool = False) -> dict[str, Any]:
        return self.scorer.measure(round_number, self.coordinator.model(), self.statistics, last)

    def figures(self, bytes_up: int, *, with_classes: bool) -> dict[str, Any]:
        """What the summary says of the model, the messages and privacy."""
        link, solver = self.link, self.settings.solver
        frames, size = self.heard if self.heard[0] else (1, link.uplink_bytes)
        figures: dict[str, Any] = {
            "uncompressed_bytes_up": bytes_up * frames * link.uncompressed_uplink_bytes // size,
            "message_bytes_up": link.uplink_bytes,
            "message_bytes_down": link.downlink_bytes,
            "weights": link.length,
        }
        if with_classes or len(self.learner.task.classes):
            figures["classes"] = [str(name) for name in self.learner.task.classes]
        if solver.name == "noisy-gd":
            # Every model sent counts, since an update that the ground missed may still have been overheard.
            steps = int(self.dispatched.max()) * self.gradients_per_round
            figures |= {"epsilon": epsilon(solver, steps), "delta": solver.delta}
        return figures

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PLAIN_STATE} | {
            "heard": self.heard,
            "distances": self.scorer.distances,
            "replies": pack_replies(self.replies),
            "ground_end": self.ground_end.state_dict(),
            "coordinator": self.coordinator.state_dict(),
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        restore(self, {name: state[name] for name in _PLAIN_STATE})
        self.scorer.distances, self.replies = state["distances"], unpack_replies(state["replies"])
        self.heard = state.get("heard", self.heard)
        self.ground_end.load_state_dict(state["ground_end"])
        self.coordinator.load_state_dict(state["coordinator"])

    def _aggregate(self, round_number: int, batch: IncomingBatch, replies: list[Reply], staleness: Any) -> None:
        samples, self.not_finite = np.array([reply.samples for reply in replies]), 0
        sent = self.ground_end.decoded_models(batch.satellites) if self.coordinator.needs_sent else None
        updates = Updates(batch.satellites, batch.updates, samples, staleness, sent, batch.notes)
        self.coordinator.absorb(round_number, updates)
        self.scorer.disclose(batch.satellites, [reply.model for reply in replies])
        if self.statistics.size and samples.any():
            mean, schedule = batch.statistics[samples > 0].mean(axis=0), self.settings.schedule
            # Updates that come one by one are averaged over about a round of them.
            share = max(1 / schedule.cohort, 1 / (self.coordinator.version or 1))
            self.statistics = mean if schedule.mode == "sync" else self.statistics + share * (mean - self.statistics)
