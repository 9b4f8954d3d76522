"""The ground's connection to the SuperLink: Flower's Control API to start a run, and its Runtime API to serve it.

This is the work of `flwr run`, `flower-superexec` and `flwr-serverapp`, in one process that knows how the run ended.
"""

import hashlib
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx
from flwr.app import Context
from flwr.cli.build import build_fab_from_files
from flwr.common.constant import Status, SubStatus
from flwr.common.serde import context_from_proto, run_from_proto
from flwr.proto import control_pb2 as control
from flwr.proto import runtime_pb2 as runtime
from flwr.proto.fab_pb2 import Fab
from flwr.proto.message_pb2 import PullObjectRequest, PullObjectResponse
from flwr.serverapp import Grid
from flwr.supercore.constant import TaskType
from flwr.supercore.control import ControlHttpClient
from flwr.supercore.interceptors import RuntimeTokenHttpInterceptor, SuperExecAuthHttpInterceptor
from flwr.supercore.retry import RetryInvoker, constant
from flwr.supercore.runtime import RuntimeHttpClient
from flwr.supercore.task_identity import TaskIdentity
from flwr.superlink.grid import HttpGrid

from fedltsat.deploy.polling import look, pull_object
from fedltsat.engines.flower import app_project
from fedltsat.errors import RunError

HEARTBEAT_SECONDS = 5.0
# After a longer outage the ground falls back on its checkpoint, so that no satellite is blamed for the silence.
RETRY_SECONDS = 10.0


class _Runtime(RuntimeHttpClient):
    def PullObject(self, request: PullObjectRequest) -> PullObjectResponse:
        return pull_object(super().PullObject, request)

    def PullMessages(self, request: runtime.PullAppMessagesRequest) -> runtime.PullAppMessagesResponse:
        return look(partial(super().PullMessages, request), lambda response: response.messages_list)


class SuperLink:
    """`keys` is the ground's folder of keys."""

    def __init__(self, address: str, keys: Path) -> None:
        self.address, self.authority = address, (keys / "ca.crt").read_bytes()
        self.secret = (keys / "superexec.secret").read_bytes()
        self.control = ControlHttpClient.from_server_address(address, False, self.authority, [])

    def register(self, public_keys: Sequence[bytes]) -> None:
        known = {node.public_key for node in self.control.ListNodes(control.ListNodesRequest()).nodes_info}
        for key in public_keys:
            if key not in known:
                self.control.RegisterNode(control.RegisterNodeRequest(public_key=key))

    @contextmanager
    def run(self, config: Mapping[str, Any]) -> Iterator[tuple[Grid, Context]]:
        """A new run of the installed apps, and what its ServerApp is called with."""
        token = self._start(config)
        with self._runtime(RuntimeTokenHttpInterceptor(token)) as client:
            grid = HttpGrid(token=token)
            grid._client = client  # Its own would try for ever, and interrupt this process when the token expires.
            task = client.PullTaskInput(runtime.PullTaskInputRequest())
            context = context_from_proto(task.context)
            context.run_config = dict(config)
            TaskIdentity.task_id, TaskIdentity.run_id = task.task_id, task.run.run_id
            TaskIdentity.node_id = context.node_id
            grid.set_run(run_from_proto(task.run))

            ended, outcome = threading.Event(), SubStatus.FAILED
            heart = threading.Thread(target=_keep_beating, args=(client, ended), daemon=True)
            heart.start()
            try:
                yield grid, context
                outcome = SubStatus.COMPLETED
            finally:
                ended.set()
                heart.join()
                with suppress(httpx.HTTPError):  # The run folder is the record that counts.
                    client.PushTaskOutput(runtime.PushTaskOutputRequest(sub_status=outcome))

    def _start(self, config: Mapping[str, Any]) -> str:
        """The token of a new run's ServerApp. A run from before a restart has lost its own, and is stopped."""
        for run_id, old in self.control.ListRuns(control.ListRunsRequest()).run_dict.items():
            if old.status.status != Status.FINISHED:
                self.control.StopRun(control.StopRunRequest(run_id=run_id))
        fab, _ = build_fab_from_files({"pyproject.toml": app_project(config).encode()})
        self.control.StartRun(control.StartRunRequest(fab=Fab(hash_str=hashlib.sha256(fab).hexdigest(), content=fab)))

        methods = {"/flwr.proto.Runtime/AcquireTask"}
        with self._runtime(
            SuperExecAuthHttpInterceptor(master_secret=self.secret, protected_methods=methods)
        ) as client:
            token = client.AcquireTask(runtime.AcquireTaskRequest(supported_task_types=[TaskType.SERVER_APP])).token
        if not token:
            raise RunError(f"The SuperLink at {self.address} gave the run to someone else. Is another ground running?")
        return token

    def _runtime(self, credentials: RuntimeTokenHttpInterceptor | SuperExecAuthHttpInterceptor) -> RuntimeHttpClient:
        retry = RetryInvoker(lambda: constant(0.5), httpx.TransportError, None, RETRY_SECONDS)
        return _Runtime.from_server_address(self.address, False, self.authority, [credentials], retry_invoker=retry)


def _keep_beating(client: RuntimeHttpClient, ended: threading.Event) -> None:
    while not ended.wait(HEARTBEAT_SECONDS):
        with suppress(httpx.HTTPError):  # The grid meets the same error, and deals with it.
            client.SendTaskHeartbeat(runtime.SendTaskHeartbeatRequest())
