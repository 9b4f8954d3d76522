from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedltsat.link.compressors import make_codec
from fedltsat.link.ground import GroundEnd
from fedltsat.link.satellite import answer
from fedltsat.link.shared import SharedModel, follow
from fedltsat.link.snapshots import SnapshotStore
from fedltsat.rng import draw
from tests.link.test_protocol import NO_STATISTICS, Accumulator, make_link

LENGTH = 2000


def history(spec, steps, seed=0, dtype=np.float32):
    """A ground whose model has drifted for some steps, and each version of its h."""
    random, codec = np.random.default_rng(seed), make_codec(spec, LENGTH, np.dtype(dtype))
    model = random.standard_normal(LENGTH).astype(dtype)
    shared = SharedModel(codec, model)
    versions = [shared.vector]
    for number in range(1, steps + 1):
        model = model + (0.01 * random.standard_normal(LENGTH)).astype(dtype)
        shared.advance(number, model, lambda number=number: draw(number), 0)
        versions.append(shared.vector)
    return shared, versions


@given(
    st.sampled_from(["entropy:bits=0.5", "entropy:bits=4", "adaptive:bits=4", "rand", "none"]),
    st.lists(st.integers(0, 11), min_size=1, max_size=4),
    st.integers(0, 99),
    st.sampled_from([np.float32, np.float64]),
)
def test_one_catch_up_brings_every_satellite_that_it_serves_to_the_very_same_model(spec, held, seed, dtype):
    shared, versions = history(spec, 12, seed, dtype)
    data = shared.catch_up(held)
    assert len(data) <= 1 + versions[0].nbytes
    for version in held:
        np.testing.assert_array_equal(follow(shared.codec, data, 12, version, versions[version]), versions[12])


@pytest.mark.parametrize(("missed", "size"), [(0, 1 + 1064), (2, 3 * (1 + 1064)), (9, 1 + 4 * LENGTH)])
def test_a_satellite_gets_the_messages_that_it_missed_until_a_fresh_start_is_shorter(missed, size):
    shared, _ = history("adaptive:bits=4", 12)  # 1,000 bytes of levels, and two float32 for each of 8 blocks.
    assert len(shared.catch_up([11 - missed])) == size


def test_entropy_codes_that_were_missed_go_as_their_sum():
    shared, _ = history("entropy:bits=1", 30)
    assert len(shared.catch_up([0])) < 6 * len(shared.catch_up([29]))


def test_a_catch_up_does_nothing_for_a_satellite_that_holds_another_version_or_gets_half_of_it():
    shared, versions = history("adaptive:bits=4", 12)
    assert follow(shared.codec, shared.catch_up([10]), 12, 5, versions[5]) is None
    assert follow(shared.codec, shared.catch_up([10])[:-9], 12, 10, versions[10]) is None


@pytest.mark.parametrize(("feedback", "frames"), [("shared", 1), ("delta", 3)])
def test_satellites_with_different_pasts_share_one_message_once_they_have_caught_up(feedback, frames):
    link, store, random = make_link(down=feedback), SnapshotStore({}), np.random.default_rng(0)
    ground = GroundEnd(link, 3)
    for number, members in enumerate([[0], [1], [0, 1, 2], [0, 1, 2]], 1):
        batch = ground.send(number, members, random.standard_normal(6), NO_STATISTICS)
        assert ground.receive(answer(link, batch.frames, store, Accumulator())).satellites == members
    assert len(set(batch.frames.values())) == frames


@pytest.mark.parametrize("compressor", ["adaptive:bits=4", "entropy:bits=3"])
def test_a_shared_downlink_stays_exact_under_loss(fly, compressor):
    run = fly({"downlink.feedback": "shared", "downlink.compressor": compressor, "radio.loss": 0.1, "rounds": 150})
    assert run.summary["error"] < 1e-15
    assert not any("refused" in event for event in run.summary["faults"])


def test_a_satellite_that_no_relay_reaches_gets_its_own_catch_up_and_does_not_swell_the_broadcast():
    def last_frames(one_broadcast, alone):
        link, store = replace(make_link(down="shared"), one_broadcast=one_broadcast), SnapshotStore({})
        ground, random = GroundEnd(link, 3, alone), np.random.default_rng(0)
        for number, members in enumerate([[0], [1], [2], [0, 1, 2]], 1):
            batch = ground.send(number, members, random.standard_normal(6), NO_STATISTICS)
            assert ground.receive(answer(link, batch.frames, store, Accumulator())).satellites == members
        return batch.frames

    own, together, apart = last_frames(False, []), last_frames(True, []), last_frames(True, [0])
    assert together == dict.fromkeys(range(3), own[0])
    assert apart == {0: own[0], 1: own[1], 2: own[1]}
    assert len(own[1]) < len(own[0])
