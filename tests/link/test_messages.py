"""What a frame can hold, and how it travels between Flower's apps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedltsat import node_config as keys
from fedltsat.link.compressors import make_codec
from fedltsat.link.feedback import Channel
from fedltsat.link.ground import GroundEnd
from fedltsat.link.notes import read_note, write_note
from fedltsat.link.protocol import Link
from fedltsat.link.satellite import answer
from fedltsat.link.snapshots import SnapshotStore
from fedltsat.server.nodes import Reply, pack_replies, unpack_replies
from tests.link.test_protocol import NO_STATISTICS, Accumulator, make_link

SCALARS = st.one_of(st.integers(), st.floats(allow_nan=False), st.booleans(), st.text(), st.binary())


@given(st.lists(st.binary(max_size=9), max_size=4), st.booleans())
def test_long_frames_travel_in_an_array_which_flower_can_split(frames, long):
    frames = frames + [bytes(2**20)] * long
    records = keys.to_records({keys.FRAMES: frames, keys.CONFIG: "{}"})
    assert records[keys.RECORD][keys.FRAMES] == ([len(frame) for frame in frames] if long else frames)
    assert len(records) == 1 + long
    assert keys.from_records(records) == {keys.FRAMES: frames, keys.CONFIG: "{}"}


@given(st.dictionaries(st.integers(0, 99), st.builds(Reply, st.binary(), st.integers(0, 10**9), st.binary())))
def test_replies_in_flight_survive_packing(replies):
    assert unpack_replies(pack_replies(replies)) == replies


@given(st.dictionaries(st.text("abc-", min_size=1), SCALARS | st.lists(SCALARS, max_size=3), max_size=3))
def test_a_note_reads_back(note):
    assert read_note(write_note(note)) == note


def test_a_note_crosses_both_ways_and_is_charged():
    link = make_link()
    ground = GroundEnd(link, 2)
    batch = ground.send(1, [0, 1], np.arange(6.0), NO_STATISTICS, notes={1: {"lr": 0.5}})
    assert [len(frame) for frame in batch.frames.values()] == [link.downlink_bytes, link.downlink_bytes + 10]
    assert ground.receive(answer(link, batch.frames, SnapshotStore({}), Accumulator())).notes == [{}, {"lr": 0.5}]


class Echo:
    def start(self, model, update):
        return np.zeros((0, 6))

    def work(self, inbox, states):
        return Accumulator().work(inbox, np.zeros((len(states), 1, 12)))._replace(states=states)


@pytest.mark.parametrize("spec", ["adaptive:bits=4", "entropy:bits=4"])
@pytest.mark.parametrize("down", ["delta", "shared"])
def test_each_of_several_vectors_has_its_own_scale_and_feedback(spec, down):
    codec, zeros, store = make_codec(spec, 6, np.dtype(float)), np.zeros(12), SnapshotStore({})
    link = Link(Channel(codec, down), Channel(codec, "delta"), zeros, zeros)
    ground, vectors = GroundEnd(link, 1), np.random.default_rng(0).standard_normal((2, 6)) * [[1e6], [1e-6]]
    errors = []
    for number in range(1, 6):
        batch = ground.send(number, [0], vectors.ravel(), NO_STATISTICS)
        heard = ground.receive(answer(link, batch.frames, store, Echo())).updates.reshape(2, 6)
        errors.append(np.linalg.norm(heard - vectors, axis=1) / np.linalg.norm(vectors, axis=1))
    assert (errors[0] < 0.2).all()
    assert (errors[-1] < 1e-4).all()


def test_replies_to_several_dispatches_are_accepted_in_any_order_and_after_a_restart():
    link, store = make_link(), SnapshotStore({})
    ground, models = GroundEnd(link, 3), np.random.default_rng(0).standard_normal((3, 6))
    frames = {at: ground.send(at + 1, [at], models[at], NO_STATISTICS).frames[at] for at in range(3)}
    replies = answer(link, frames, store, Accumulator())
    restarted = GroundEnd(link, 3)
    restarted.load_state_dict(ground.state_dict())
    for at in (2, 0, 1):
        assert restarted.receive({at: replies[at]}).satellites == [at]
    np.testing.assert_allclose(restarted.decoded_models([0, 1, 2]), models, atol=0.3)
    assert restarted.receive({0: replies[0]}).refused == {0: "not asked"}
