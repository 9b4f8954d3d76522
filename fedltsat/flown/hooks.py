"""What a grid cannot see or do, arranged with Flower's own classes for as long as an app is flown."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, wraps
from typing import Any
from unittest.mock import patch

from flwr.app import Message, MessageType
from flwr.common import Code
from flwr.compat.common import recorddict_compat as compat
from flwr.server import History, Server, SimpleClientManager
from flwr.server import server as older_server
from flwr.serverapp.strategy import Result, strategy_utils

from fedltsat.flown.grid import OrbitGrid
from fedltsat.flown.results import AppResults

FOR_EVER_SECONDS = 86400  # What Flower's client manager waits when it is given no timeout.
_CONVERSIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    MessageType.TRAIN: (compat.fitins_to_recorddict, partial(compat.recorddict_to_fitres, keep_input=False)),
    MessageType.EVALUATE: (compat.evaluateins_to_recorddict, compat.recorddict_to_evaluateres),
}


@contextmanager
def hooked(grid: OrbitGrid, results: AppResults) -> Iterator[None]:
    """Enter it before the ServerApp is imported, which may bind some of these names."""

    def wait_for(manager: SimpleClientManager, num_clients: int, timeout: float = FOR_EVER_SECONDS) -> bool:
        if manager.num_available() < num_clients and timeout >= FOR_EVER_SECONDS:
            grid.refuse_to_wait(num_clients)
        return manager.num_available() >= num_clients

    replacements: list[tuple[object, str, object]] = [
        (older_server, "fit_clients", partial(_all_at_once, grid, MessageType.TRAIN)),
        (older_server, "evaluate_clients", partial(_all_at_once, grid, MessageType.EVALUATE)),
        (SimpleClientManager, "wait_for", wait_for),
        (strategy_utils, "sleep", lambda seconds: grid.refuse_to_wait()),
        *((kind, "__init__", _noting(kind.__init__, results.watch)) for kind in (Result, History, Server)),
    ]
    with ExitStack() as stack:
        for owner, name, replacement in replacements:
            stack.enter_context(patch.object(owner, name, replacement))
        yield


def _noting(construct: Callable[..., None], note: Callable[[Any], None]) -> Callable[..., None]:
    @wraps(construct)
    def construct_and_note(made: object, *arguments: Any, **options: Any) -> None:
        construct(made, *arguments, **options)
        note(made)

    return construct_and_note


def _all_at_once(
    grid: OrbitGrid,
    kind: str,
    client_instructions: list[tuple[Any, Any]],
    max_workers: int | None,
    timeout: float | None,
    group_id: int,
) -> tuple[list[Any], list[Any]]:
    """The older API's round as one exchange. Flower sends it from a few threads, each of which waits for its reply."""
    to_content, to_result = _CONVERSIONS[kind]
    messages = [
        Message(to_content(instruction, keep_input=True), proxy.node_id, kind, group_id=str(group_id or ""))
        for proxy, instruction in client_instructions
    ]
    replies = grid.send_and_receive(messages, timeout=timeout)
    proxies = {
        message.metadata.message_id: pair[0] for message, pair in zip(messages, client_instructions, strict=True)
    }
    results: list[Any] = []
    failures: list[Any] = [TimeoutError("No reply from orbit.") for _ in messages[len(replies) :]]
    for reply in replies:
        try:
            if reply.has_error():
                raise ValueError(f"Message contains an Error (reason: {reply.error.reason}).")
            result = to_result(reply.content)
        except (KeyError, TypeError, ValueError) as error:
            failures.append(error)
        else:
            (results if result.status.code == Code.OK else failures).append(
                (proxies[reply.metadata.reply_to_message_id], result)
            )
    return results, failures
