"""A node's service: it runs the ClientApp on each message from the SuperLink, in one process that stays warm.

`flower-supernode` does the same job, but starts a process for each message, which imports Flower and PyTorch and
reads the data again, and it sleeps for 3 s whenever it finds no message. It also runs whatever app it is sent.
"""

import time
from pathlib import Path

import httpx
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_ssh_private_key
from flwr.app import Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.common.config import parse_config_args
from flwr.common.constant import ErrorCode
from flwr.supercore.inflatable.inflatable_utils import ObjectPullError, ObjectPushError
from flwr.supercore.task_identity import TaskIdentity

from fedltsat.deploy.fleet import Fleet
from fedltsat.deploy.health import NODE_PORT, report_healthy
from fedltsat.deploy.polling import MOST_PAUSE_SECONDS
from fedltsat.errors import InputError, RunError, log

# The pause between two looks for a message grows with the silence, so that idle nodes cost the SuperLink little.
LEAST_PAUSE_SECONDS, PAUSE_SHARE = 0.04, 0.15


def run_node(superlink: str, authority: Path, private_key: Path, node_config: str) -> None:
    try:
        config = parse_config_args([node_config])
        state = Path(config["state"])
        int(config["partition-id"]), int(config["num-partitions"])
    except (KeyError, TypeError, ValueError):
        raise InputError("--node-config must be like 'partition-id=0 num-partitions=4 state=\"/state\"'.") from None
    fleet = Fleet(superlink, _read(authority), _key(private_key))
    fleet.join(state / "node-id")
    report_healthy(NODE_PORT)
    print(f"Node {config['partition-id']} of {config['num-partitions']} is online.", flush=True)

    from fedltsat.client.app import app  # Late, so that the heartbeat need not wait for PyTorch.

    context = Context(run_id=0, node_id=fleet.node.node_id, node_config=config, state=RecordDict(), run_config={})
    last_heard = time.monotonic()
    while True:
        if _serve(fleet, app, context):
            last_heard = time.monotonic()
        time.sleep(min(LEAST_PAUSE_SECONDS + PAUSE_SHARE * (time.monotonic() - last_heard), MOST_PAUSE_SECONDS))


def _serve(fleet: Fleet, app: ClientApp, context: Context) -> bool:
    """Answer one message, if there is one. The ground sends again what is lost here."""
    try:
        if (message := fleet.receive()) is None:
            return False
        began = time.monotonic()
        fleet.send(_reply(app, message, context), time.monotonic() - began)
    except (httpx.HTTPError, ObjectPullError, ObjectPushError) as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code == httpx.codes.UNAUTHORIZED:
            raise RunError(f"{fleet.address} no longer knows this node, or the node's clock is wrong.") from None
        log.warning(f"A message was dropped, as when the ground restarts ({type(error).__name__}).")
        return False
    return True


def _reply(app: ClientApp, message: Message, context: Context) -> Message:
    context.run_id = TaskIdentity.run_id = message.metadata.run_id
    TaskIdentity.node_id, TaskIdentity.task_id = context.node_id, 1  # Flower stamps these on a reply.
    try:
        return app(message, context)
    except Exception as error:  # A user's task can raise anything, and the ground should hear of it.
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        log.warning(f"The ClientApp failed: {reason}")
        return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=message)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Has this node been given its keys?") from None


def _key(path: Path) -> ec.EllipticCurvePrivateKey:
    data = _read(path)
    try:
        if isinstance(key := load_ssh_private_key(data, None), ec.EllipticCurvePrivateKey):
            return key
    except (TypeError, ValueError):
        pass
    raise InputError(f"{path}: not an elliptic-curve key in OpenSSH's format, without a passphrase.")
