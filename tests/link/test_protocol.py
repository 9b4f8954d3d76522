import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from fedltsat.link.compressors import make_codec
from fedltsat.link.feedback import MODES, Channel
from fedltsat.link.frames import Kind, checksum_of, reply_salt, write_frame
from fedltsat.link.ground import GroundEnd
from fedltsat.link.protocol import Link
from fedltsat.link.satellite import Work, answer
from fedltsat.link.snapshots import SnapshotStore

LENGTH = 6
NO_STATISTICS = np.zeros(0)


class Accumulator:
    """An update that depends on every model that the satellite has built on, so any disagreement shows."""

    def start(self, model, update):
        return update[None]

    def work(self, inbox, states):
        z = 0.5 * states[:, 0] + inbox.models + np.array(inbox.satellites)[:, None]
        return Work(z[:, None], z, inbox.statistics, inbox.notes)


def make_link(down="delta", up="delta", spec="adaptive:bits=3", near=False):
    codec = make_codec(spec, LENGTH, np.dtype(float))
    return Link(Channel(codec, down), Channel(codec, up), np.zeros(LENGTH), np.zeros(LENGTH), update_near_model=near)


class Mayhem(RuleBasedStateMachine):
    """Two satellites, whose frames in either direction are lost, repeated and reordered, while both ends restart."""

    @initialize(
        down=st.sampled_from([*MODES, "shared"]),
        up=st.sampled_from(MODES),
        spec=st.sampled_from(["adaptive:bits=3", "rand:fraction=0.5", "entropy:bits=1"]),
        near=st.booleans(),
    )
    def connect(self, down, up, spec, near):
        self.link = make_link(down, up, spec, near)
        self.ground, self.store = GroundEnd(self.link, 2), SnapshotStore({})
        self.round, self.heard, self.offer = 0, np.zeros((2, LENGTH)), None
        self.downlinks, self.uplinks, self.checkpoints, self.disks = [], [], [], []
        self.truth = {}  # For each reply ever made, the snapshot that its satellite ended in.
        self.carried = {}  # And the residual that it began with.
        self.random = np.random.default_rng(0)

    @rule(members=st.sampled_from([[0], [1], [0, 1]]))
    def begin_round(self, members):
        self.checkpoints.append(copy.deepcopy((self.ground.state_dict(), self.round, self.heard)))
        self.round += 1
        model = self.random.standard_normal(LENGTH)
        self.offer = self.ground.send(
            self.round, members, model, NO_STATISTICS, lambda satellite: self.heard[satellite].copy()
        )
        self.downlinks += self.offer.frames.items()

    @precondition(lambda self: self.downlinks)
    @rule(age=st.integers(1, 5))
    def deliver_a_downlink(self, age):
        satellite, frame = self.downlinks[-min(age, len(self.downlinks))]
        reply = answer(self.link, {satellite: frame}, self.store, Accumulator())[satellite]
        self.uplinks.append((satellite, reply))
        if reply[1] != Kind.LOST:
            self.truth[reply] = self.store.load(satellite)[-1]
            self.carried[reply] = self.store.load(satellite)[0].rows[1] * (frame[1] != Kind.REJOIN)

    @precondition(lambda self: self.uplinks and self.offer)
    @rule(age=st.integers(1, 4), misdirected=st.sampled_from([False] * 4 + [True]))
    def deliver_an_uplink(self, age, misdirected):
        sender, reply = self.uplinks[-min(age, len(self.uplinks))]
        satellite = 1 - sender if misdirected else sender
        receipt = self.ground.receive({satellite: reply})
        if receipt.satellites:
            assert not misdirected
            decoded_model, memory, z = self.truth[reply].rows
            np.testing.assert_array_equal(self.ground.decoded_models([satellite])[0], decoded_model)
            if self.link.keeps_residual:
                np.testing.assert_allclose(receipt.updates[0] + memory, z + self.carried[reply], atol=1e-9)
            elif self.link.up.feedback == "delta":
                np.testing.assert_array_equal(receipt.updates[0], memory)
            elif self.link.up.feedback == "none":
                assert np.abs(receipt.updates[0] - z).max() <= np.abs(z).max()
            self.heard[satellite] = receipt.updates[0]

    @rule(satellite=st.integers(0, 1))
    def exchange_cleanly(self, satellite):
        self.begin_round([satellite])
        self.deliver_a_downlink(1)
        self.deliver_an_uplink(1, False)

    @rule(satellite=st.integers(0, 1))
    def lose_a_disk(self, satellite):
        self.store.shelf.pop(str(satellite), None)

    @rule()
    def back_up_the_disks(self):
        self.disks.append(dict(self.store.shelf))

    @precondition(lambda self: self.disks)
    @rule()
    def restore_old_disks(self):
        self.store = SnapshotStore(self.disks.pop())

    @precondition(lambda self: self.checkpoints)
    @rule(age=st.integers(1, 3))
    def restart_the_ground(self, age):
        state, self.round, self.heard = copy.deepcopy(self.checkpoints[-min(age, len(self.checkpoints))])
        self.ground.load_state_dict(state)
        self.offer = None

    @invariant()
    def a_shared_tag_means_shared_memory(self):
        for satellite in range(2):
            for snapshot in self.store.load(satellite) or []:
                if snapshot.tag == self.ground.tags[satellite] and snapshot.number:
                    if self.link.down.feedback == "delta":
                        np.testing.assert_array_equal(snapshot.rows[0], self.ground.down_memory[satellite])
                    if len(self.ground.up_memory) and self.ground.next_kinds[satellite] != Kind.REJOIN:
                        np.testing.assert_array_equal(snapshot.rows[1], self.ground.up_memory[satellite])

    def teardown(self):
        """Whatever happened, two clean rounds are enough to be heard again."""
        for satellite in range(2 * hasattr(self, "link")):
            before = self.ground.tags[satellite]
            self.exchange_cleanly(satellite)
            self.exchange_cleanly(satellite)
            assert self.ground.tags[satellite] != before


TestMayhem = Mayhem.TestCase
TestMayhem.settings = settings(max_examples=120, stateful_step_count=40)


def exchange(link):
    ground = GroundEnd(link, 1)
    offer = ground.send(1, [0], np.arange(6.0), NO_STATISTICS, None)
    return ground, offer, answer(link, offer.frames, SnapshotStore({}), Accumulator())[0]


def assert_refused(ground, reply, reason=None):
    before = copy.deepcopy(ground.state_dict())
    receipt = ground.receive({0: reply})
    assert not receipt.satellites
    assert receipt.refused[0] == (reason or receipt.refused[0])
    np.testing.assert_equal(ground.state_dict(), before)


@given(st.data())
def test_a_flipped_bit_is_refused_and_changes_nothing(data):
    ground, _, reply = exchange(make_link())
    damaged = bytearray(reply)
    damaged[data.draw(st.integers(0, len(reply) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    assert_refused(ground, bytes(damaged))
    assert ground.receive({0: reply}).satellites == [0]


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda reply: reply[:-1], "wrong checksum"),
        (lambda reply: reply + b"\0", "wrong checksum"),
        (lambda reply: b"", "wrong length"),
        (lambda reply: b"\x09" + reply[1:], "unknown version"),
        (lambda reply: reply[:-4] + bytes(4), "wrong checksum"),
    ],
)
def test_a_refusal_gives_its_reason(damage, reason):
    ground, _, reply = exchange(make_link())
    assert_refused(ground, damage(reply), reason)


def test_a_nan_under_a_good_checksum_is_refused():
    link = make_link(spec="none")
    ground, offer, _ = exchange(link)
    body = np.full(LENGTH, np.nan).tobytes()
    assert_refused(
        ground,
        write_frame(Kind.UPDATE, 1, link.first_tag, body, reply_salt(0, checksum_of(offer.frames[0]))),
        "not a number",
    )


def test_a_repeated_frame_gets_the_same_reply_and_is_not_applied_twice():
    link, store = make_link(), SnapshotStore({})
    offer = GroundEnd(link, 1).send(1, [0], np.arange(6.0), NO_STATISTICS, None)
    first, state = answer(link, offer.frames, store, Accumulator()), dict(store.shelf)
    assert answer(link, offer.frames, store, Accumulator()) == first
    assert store.shelf == state


def test_ends_that_start_from_different_models_find_out():
    link = make_link()
    other = Link(link.down, link.up, np.ones(LENGTH), np.ones(LENGTH))
    ground = GroundEnd(link, 1)
    offer = ground.send(1, [0], np.arange(6.0), NO_STATISTICS, None)
    assert ground.receive(answer(other, offer.frames, SnapshotStore({}), Accumulator())).refused == {0: "out of step"}
