"""The compose file. The one at the project's root is `compose_file(4, ...)`, and a test keeps it so."""

import shlex
from collections.abc import Sequence
from typing import Any

import yaml

from fedltsat.deploy.ground import HEALTH_PORT
from fedltsat.engines.flower import QUIET

PORT = 8000
NODE_PORT = 9094
_HEADER = "# Written by `fedltsat compose`. `docker compose up` trains, and leaves the run in ./mission.\n"


def compose_file(
    nodes: int, scenario: Sequence[str], *, bundled: bool, data: str | None = None, publish: str = "127.0.0.1"
) -> str:
    """`scenario` are the ground's arguments. A bundled deployment has a folder of inputs for each service."""
    names = [f"node-{node}" for node in range(nodes)]
    environment = {key: value for key, value in QUIET.items() if key.startswith("FLWR")}

    def service(
        name: str, command: str, port: int, after: dict[str, str], volumes: list[str], restart: str
    ) -> dict[str, Any]:
        probe = f"import socket; socket.create_connection(('127.0.0.1', {port}), 2)"
        return {
            "image": "fedltsat",
            "pull_policy": "never",
            "init": True,
            "command": command,
            "environment": environment,
            "volumes": [
                f"{name}-keys:/keys:ro",
                *volumes,
                *([f"./{name}:/data:ro"] * (bundled and name != "superlink")),
            ],
            "depends_on": {other: {"condition": condition} for other, condition in after.items()},
            "healthcheck": {"test": ["CMD", "python", "-c", probe], "interval": "5s", "retries": 60},
            "restart": restart,
        }

    hosts = "" if publish in ("127.0.0.1", "0.0.0.0") else f" --host {publish}"
    services = {
        "keys": {
            "image": "fedltsat",
            "build": "./image" if bundled else ".",
            "user": "0",  # Only root can hand fresh volumes, and ./mission, to the user that all else runs as.
            "network_mode": "none",
            "command": f"fedltsat service keys /keys --nodes {nodes} --give /mission{hosts}",
            "volumes": [
                *(f"{name}-keys:/keys/{name}" for name in ["authority", "superlink", "ground", *names]),
                "./mission:/mission",
            ],
        },
        "superlink": service(
            "superlink",
            f"flower-superlink --host 0.0.0.0 --port {PORT} --database /state/superlink.db --isolation process"
            " --ssl-ca-certfile /keys/ca.crt --ssl-certfile /keys/server.crt --ssl-keyfile /keys/server.key"
            " --enable-supernode-auth --superexec-auth-secret-file /keys/superexec.secret"
            " --disable-runtime-dependency-installation",
            PORT,
            {"keys": "service_completed_successfully"},
            ["superlink-state:/state"],
            "unless-stopped",
        )
        | {"ports": [f"{publish}:{PORT}:{PORT}"]},
        "ground": service(
            "ground",
            f"fedltsat service ground {shlex.join(scenario)} --superlink superlink:{PORT} --keys /keys --out /mission",
            HEALTH_PORT,
            {"superlink": "service_healthy"},
            ["./mission:/mission"],
            "on-failure:5",
        ),
    }
    for node, name in enumerate(names):
        config = f'partition-id={node} num-partitions={nodes} state="/state"' + (
            f' data="/data/{data}"' if data else ""
        )
        services[name] = service(
            name,
            f"flower-supernode --superlink superlink:{PORT} --root-certificates /keys/ca.crt"
            f" --auth-supernode-private-key /keys/node.key --host 127.0.0.1 --port {NODE_PORT}"
            f" --node-config {shlex.quote(config)}",
            NODE_PORT,
            {"ground": "service_healthy"},
            [f"{name}-state:/state"],
            "unless-stopped",
        )
    volumes = [mount.split(":")[0] for spec in services.values() for mount in spec["volumes"] if mount[0] != "."]
    document = {"services": services, "volumes": {name: {} for name in volumes}}
    return _HEADER + yaml.safe_dump(document, sort_keys=False, width=100)
