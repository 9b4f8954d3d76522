"""The ports of a deployment. A container is healthy when its own accepts a connection."""

import socketserver
import threading
from functools import cache

SUPERLINK_PORT = 8000  # The proxy's too.
KEYS_PORT, NODE_PORT, GROUND_PORT = 9093, 9094, 9095


class _Listener(socketserver.TCPServer):
    allow_reuse_address = allow_reuse_port = True  # Outside containers, several nodes may share a host.


@cache
def report_healthy(port: int) -> None:
    """Accept connections on loopback, and say nothing, until this process ends."""
    listener = _Listener(("127.0.0.1", port), socketserver.BaseRequestHandler)
    threading.Thread(target=listener.serve_forever, daemon=True).start()
