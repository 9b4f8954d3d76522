"""Flower's clients poll, and one SuperLink answers them all. These pauses leave it time for real work."""

import time
from collections.abc import Callable
from typing import TypeVar

from flwr.proto.message_pb2 import PullObjectRequest, PullObjectResponse

# A slow answer means a busy SuperLink, so a look that finds nothing is followed by a pause this many times as long.
PAUSE_FACTOR, MOST_PAUSE_SECONDS = 4, 3.0
_OBJECT_PAUSES_SECONDS = (0.02, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6)

Answer = TypeVar("Answer")


def look(ask: Callable[[], Answer], found: Callable[[Answer], object], least_pause_seconds: float = 0.0) -> Answer:
    began = time.monotonic()
    if not found(answer := ask()):
        time.sleep(min(least_pause_seconds + PAUSE_FACTOR * (time.monotonic() - began), MOST_PAUSE_SECONDS))
    return answer


def pull_object(
    pull: Callable[[PullObjectRequest], PullObjectResponse], request: PullObjectRequest
) -> PullObjectResponse:
    """A message is announced just before its parts arrive, and Flower would sleep for a second on each."""
    for pause in _OBJECT_PAUSES_SECONDS:
        if _is_settled(response := look(lambda: pull(request), _is_settled, pause)):
            break
    return response


def _is_settled(response: PullObjectResponse) -> bool:
    return response.object_available or not response.object_found
