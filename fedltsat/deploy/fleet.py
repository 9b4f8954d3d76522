"""A node's connection to the SuperLink, over Flower's Fleet API."""

import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import httpx
from cryptography.hazmat.primitives.asymmetric import ec
from flwr.app import Message
from flwr.app.message import remove_content_from_message
from flwr.common.constant import HEARTBEAT_DEFAULT_INTERVAL
from flwr.common.serde import message_to_proto
from flwr.proto.fleet_pb2 import ActivateNodeRequest, PullMessagesRequest, PushMessagesRequest
from flwr.proto.heartbeat_pb2 import SendNodeHeartbeatRequest
from flwr.proto.node_pb2 import Node
from flwr.supercore.inflatable import inflatable_protobuf_utils as calls
from flwr.supercore.inflatable.inflatable_object import get_all_nested_objects, get_object_tree, no_object_id_recompute
from flwr.supercore.inflatable.inflatable_utils import pull_and_inflate_object_from_tree, push_objects
from flwr.supercore.interceptors import RuntimeVersionHttpInterceptor
from flwr.supercore.primitives.asymmetric import public_key_to_bytes
from flwr.supercore.retry import RetryInvoker, RetryState, constant
from flwr.supernode.fleet_http_client import FleetHttpClient
from flwr.supernode.node_auth_http_interceptor import NodeAuthHttpInterceptor

from fedltsat.deploy.polling import look, pull_object
from fedltsat.errors import RunError, log
from fedltsat.files.atomic import write_atomically
from fedltsat.strategies.grid import set_message_id

# The SuperLink counts a node as online for a minute after its last heartbeat, and until then the ground waits for it.
HEARTBEAT_SECONDS = 5.0
REFUSED_SECONDS = 3 * HEARTBEAT_DEFAULT_INTERVAL
_UNREACHABLE = (httpx.codes.BAD_GATEWAY, httpx.codes.SERVICE_UNAVAILABLE, httpx.codes.GATEWAY_TIMEOUT)


class Fleet:
    """Every call waits for as long as the SuperLink cannot be reached."""

    def __init__(self, address: str, authority: bytes, key: ec.EllipticCurvePrivateKey) -> None:
        self.address, self.public_key = address, public_key_to_bytes(key.public_key())
        self.node = Node()
        retry = RetryInvoker(
            lambda: constant(1.0), httpx.HTTPError, None, None, on_backoff=self._report_outage, should_giveup=_is_final
        )
        interceptors = RuntimeVersionHttpInterceptor("SuperNode"), NodeAuthHttpInterceptor(key, key.public_key())
        self.client = FleetHttpClient.from_server_address(address, False, authority, interceptors, retry_invoker=retry)

    def join(self, remembered: Path) -> None:
        """Go online, and stay so. The file keeps the node's id, with which a restart need not wait to be let in."""
        try:
            self.node.node_id = int(remembered.read_text())
            self._beat()
        except (OSError, ValueError, httpx.HTTPError):
            self.node.node_id = self._activate()
            write_atomically(remembered, str(self.node.node_id))
        threading.Thread(target=self._keep_beating, daemon=True).start()

    def receive(self) -> Message | None:
        request = PullMessagesRequest(node=self.node)
        response = look(partial(self.client.PullMessages, request), lambda response: response.messages_list)
        if not response.messages_list:
            return None
        run, tree = response.messages_list[0].metadata.run_id, response.message_object_trees[0]
        message = pull_and_inflate_object_from_tree(
            tree,
            calls.make_pull_object_fn_protobuf(partial(pull_object, self.client.PullObject), self.node, run),
            calls.make_confirm_message_received_fn_protobuf(self.client.ConfirmMessageReceived, self.node, run),
            return_type=Message,
        )
        set_message_id(message.metadata, tree.object_id)
        return message

    def send(self, reply: Message, seconds_taken: float) -> None:
        with no_object_id_recompute():
            set_message_id(reply.metadata, reply.object_id)
            request = PushMessagesRequest(
                node=self.node,
                messages_list=[message_to_proto(remove_content_from_message(reply))],
                message_object_trees=[get_object_tree(reply)],
                clientapp_runtime_list=[seconds_taken],
            )
            response = self.client.PushMessages(request)
            run, session = reply.metadata.run_id, response.session_id
            push = calls.make_push_object_fn_protobuf(self.client.PushObject, self.node, run, session)
            push_objects(get_all_nested_objects(reply), push, object_ids_to_push=set(response.objects_to_push))

    def _activate(self) -> int:
        """A refusal may pass: the ground has yet to register this key, or the node's last life still seems online."""
        request = ActivateNodeRequest(public_key=self.public_key, heartbeat_interval=HEARTBEAT_DEFAULT_INTERVAL)
        refusal = f"{self.address} refuses this node: its key is not registered or is in use, or its clock is wrong."
        for tries in range(REFUSED_SECONDS):
            try:
                return self.client.ActivateNode(request).node_id
            except httpx.HTTPStatusError:
                if tries == 10:
                    log.warning(f"{refusal} Trying again.")
                time.sleep(1)
            except httpx.TransportError as error:
                raise RunError(f"{self.address} has no certificate from this node's authority: {error}") from None
        raise RunError(refusal)

    def _beat(self) -> None:
        request = SendNodeHeartbeatRequest(node=self.node, heartbeat_interval=HEARTBEAT_DEFAULT_INTERVAL)
        self.client.SendNodeHeartbeat(request)

    def _keep_beating(self) -> None:
        while True:
            time.sleep(HEARTBEAT_SECONDS)
            with suppress(httpx.HTTPError):  # `receive` is refused too, and reports it.
                self._beat()

    def _report_outage(self, state: RetryState) -> None:
        if state.elapsed_time > 30:
            log.warning(f"The SuperLink cannot be reached at {self.address}. Trying again.")


def _is_final(error: Exception) -> bool:
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.status_code not in _UNREACHABLE
    return "CERTIFICATE_VERIFY_FAILED" in str(error)
