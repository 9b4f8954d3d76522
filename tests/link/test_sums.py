from dataclasses import dataclass

import numpy as np
import pytest

import fedltsat
from fedltsat.link.compressors import make_codec
from fedltsat.link.feedback import Channel
from fedltsat.link.ground import SPOILT, GroundEnd
from fedltsat.link.protocol import Link
from fedltsat.link.satellite import Work, answer
from fedltsat.link.snapshots import SnapshotStore
from fedltsat.server.ground_server import GroundServer
from tests import listing
from tests.link.test_protocol import NO_STATISTICS, Accumulator
from tests.support import links, results, rows

SUMS = {"uplink.sum-in-orbit": True, "schedule.policy": "all"}


class Noise(Accumulator):
    def work(self, inbox, states):
        return Work(states, np.random.default_rng(0).standard_normal(inbox.models.shape), inbox.statistics)


def replies_of_ten(spec, length=10_000):
    channel = Channel(make_codec(spec, length, np.dtype(float)), "delta")
    link = Link(channel, channel, np.zeros(length), np.zeros(length))
    ground = GroundEnd(link, 10)
    frames = ground.send(1, range(10), np.zeros(length), NO_STATISTICS).frames
    return ground, answer(link, frames, SnapshotStore({}), Noise())


def test_ten_updates_of_half_a_bit_sum_to_about_two_bits():
    ground, replies = replies_of_ten("entropy:bits=0.5")
    size = ground.sum_sizes(replies)
    assert size([3]) == len(replies[3])
    # Each has 8% of ±1, so the sum has a variance of 0.8, and as a normal variable an entropy of 1.9 bits.
    assert 8 * size(range(10)) / 10_000 == pytest.approx(1.9, rel=0.1)


def test_codes_that_do_not_add_go_as_an_uncompressed_sum_or_singly_whichever_is_shorter():
    ground, replies = replies_of_ten("adaptive:bits=8")
    size = ground.sum_sizes(replies)
    assert size(range(3)) == 3 * len(replies[0])
    assert size(range(10)) == 14 + 1 + 10 * (8 + 3) + 8 * 10_000  # Header, count, members, and float64.


def test_a_sum_with_one_bad_member_does_not_count_at_all():
    ground, replies = replies_of_ten("none", 6)
    receipt = ground.receive(replies | {1: replies[1][:-1]}, sums=[[0, 1, 2], [3, 4]])
    assert receipt.refused == {0: SPOILT, 1: "wrong checksum", 2: SPOILT}
    assert receipt.satellites == list(range(3, 10))


@pytest.mark.parametrize("name", ["fedlt", "fedavg", "led", "5gcs", "scaffold", "feddyn"])
def test_sums_give_the_model_of_single_updates_for_fewer_bytes(fly, name):
    settings = SUMS | {"strategy.name": name, "uplink.compressor": "none", "rounds": 4}
    summed, single = fly(settings), fly(settings | {"uplink.sum-in-orbit": False})
    assert results(summed.folder)["model.safetensors"] == results(single.folder)["model.safetensors"]
    assert summed.summary["bytes_up"] < single.summary["bytes_up"] / 2


@pytest.fixture
def blurred(monkeypatch):
    """Spoils all that the ground holds of single members of a sum, and leaves their total. It also wipes disks."""
    absorb, random, wipes = GroundServer.absorb, np.random.default_rng(0), {}

    def blur(server, round_number, arrived, sums, missed):
        receipt = absorb(server, round_number, arrived, sums, missed)
        for members in sums:
            if len(counted := [member for member in members if member in receipt[0]]) > 1:
                noise = random.standard_normal((len(counted), server.link.length))
                for table in (server.ground_end.up_memory, server.coordinator.ledger.latest):
                    table[counted, -server.link.length :] += noise - noise.mean(axis=0)
        server.nodes._shelf.pop(wipes.get(round_number), None)
        return receipt

    monkeypatch.setattr(GroundServer, "absorb", blur)
    return wipes


@pytest.mark.parametrize(
    "name", ["fedlt", "scaffold", *(pytest.param(n, marks=pytest.mark.long) for n in ("led", "5gcs", "feddyn"))]
)
def test_a_ground_that_knows_only_sums_stays_exact_through_loss_a_wipe_and_a_retirement(fly, tmp_path, blurred, name):
    everyone = listing.make_data(tmp_path / "data.npz")
    others = listing.Problem(everyone.a[1:], everyone.b[1:], epsilon=6 * 11 / 12)
    blurred[30] = "7"
    faults = {"radio.loss": 0.05, "faults.outages": "1@1..", "faults.retire-after": 4}
    run = fly(SUMS | faults | {"task.data": tmp_path / "data.npz", "strategy.name": name, "rounds": 130})
    assert {"lost", "retired", "refused: out of step"} <= run.summary["faults"].keys()
    np.testing.assert_allclose(run.model["weight"][0], others.optimum, atol=1e-6)


def test_a_run_resumes_to_the_same_bytes_in_the_middle_of_an_epoch(fly):
    settings = links("entropy:bits=4", "delta") | {"uplink.sum-in-orbit": True, "downlink.feedback": "shared"}
    settings |= {"faults.outages": "3@0.3..", "faults.retire-after": 1}
    whole = fly(settings | {"rounds": 30})
    retired = next(int(row["round"]) for row in rows(whole.folder / "faults.csv") if row["event"] == "retired")
    resumed = fedltsat.resume(fly(settings | {"rounds": retired + 1}).folder, rounds=30)
    assert results(resumed.folder) == results(whole.folder)


@dataclass
class SendsChanges(fedltsat.FedAvg):
    sends_model = False


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"uplink.feedback": "cache"}, "Use delta"),
        ({"strategy.name": SendsChanges}, "Use cache"),
        ({"strategy.aggregate": "median"}, "needs single updates"),
    ],
)
def test_sums_that_would_not_tell_the_ground_enough_are_refused(fly, settings, message):
    with pytest.raises(fedltsat.InputError, match=message):
        fly(SUMS | settings)
