import itertools

import pytest
from flwr.app import ConfigRecord, Error, Message, RecordDict
from flwr.common.constant import ErrorCode
from flwr.supercore.task_identity import TaskIdentity

from fedltsat.deploy import resending
from fedltsat.deploy.resending import ResendingGrid
from fedltsat.errors import RunError


class OneNode:
    """A SuperLink with a node that answers in order, when it is told to."""

    def __init__(self):
        self.waiting, self.replies, self.trained, self.ids = [], [], 0, itertools.count()
        self.online = True

    def get_node_ids(self):
        return [7] if self.online else []

    def push_messages(self, messages):
        for message in messages:
            message.metadata.__dict__["_message_id"] = str(next(self.ids))
        self.waiting += messages

    def pull_messages(self, ids):
        replies, self.replies = self.replies, []
        return [reply for reply in replies if reply.metadata.reply_to_message_id in ids]

    def work(self, error=None):
        self.trained += sum(message.metadata.message_type == "train" for message in self.waiting)
        self.replies += [Message(error or message.content, reply_to=message) for message in self.waiting]
        self.waiting = []


@pytest.fixture
def sent(monkeypatch):
    for name in ("run_id", "node_id", "task_id"):
        monkeypatch.setattr(TaskIdentity, f"_{name}", 1)
    node = OneNode()
    grid = ResendingGrid(node, ping_seconds=-1)  # Every reply is late.
    return node, grid, grid.push_messages([Message(RecordDict({"order": ConfigRecord({"x": 3})}), 7, "train")])


def test_a_lost_message_is_sent_again_and_answered_under_its_first_id(sent):
    node, grid, ids = sent
    node.waiting.clear()
    for _ in ("ping", "send again"):
        assert grid.pull_messages(ids) == []
        node.work()
    [reply] = grid.pull_messages(ids)
    assert (reply.metadata.reply_to_message_id, reply.content["order"]["x"], node.trained) == (ids[0], 3, 1)


def test_a_slow_node_is_not_asked_twice(sent):
    node, grid, ids = sent
    assert grid.pull_messages(ids) == grid.pull_messages(ids) == []
    node.work()
    assert len(grid.pull_messages(ids)) == 1
    node.work()
    assert node.trained == 1


def test_a_node_that_is_back_just_after_it_was_given_up_loses_no_message(sent):
    node, grid, ids = sent
    node.work(Error(ErrorCode.NODE_UNAVAILABLE, "no heartbeat"))
    for node.online in (False, False, True):
        assert grid.pull_messages(ids) == []
    node.work()
    [reply] = grid.pull_messages(ids)
    assert (reply.metadata.reply_to_message_id, reply.content["order"]["x"]) == (ids[0], 3)


def test_a_node_that_stays_away_is_reported(sent, monkeypatch):
    monkeypatch.setattr(resending, "RETURN_SECONDS", -1)
    node, grid, ids = sent
    node.work(Error(ErrorCode.NODE_UNAVAILABLE, "no heartbeat"))
    node.online = False
    [reply] = grid.pull_messages(ids)
    assert (reply.metadata.reply_to_message_id, reply.error.reason) == (ids[0], "no heartbeat")


def test_an_app_that_fails_on_every_node_ends_the_run_with_its_reason(sent):
    node, grid, ids = sent
    node.work(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, "no such file"))
    with pytest.raises(RunError, match="every node: no such file"):
        grid.pull_messages(ids)
