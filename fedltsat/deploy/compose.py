"""The compose files. The one at the project's root is `compose_file(4, ...)`, and a test keeps it so.

They use only what both `docker compose` and `docker-compose` 1.29 understand.
"""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import yaml

from fedltsat.deploy.health import GROUND_PORT, KEYS_PORT, NODE_PORT, SUPERLINK_PORT
from fedltsat.engines.flower import QUIET

MARK, FORMAT = "x-fedltsat", 2  # Compose ignores this key. An upgrade reads it.
UP = "docker compose up --build --exit-code-from ground"
_ENVIRONMENT = {key: value for key, value in QUIET.items() if key.startswith("FLWR")}
_ENVIRONMENT |= {"FLWR_LOG_LEVEL": "WARNING", "PYTHONUNBUFFERED": "1"}
# `docker-compose` 1.29 passes an unset variable as empty, which would hide the Dockerfile's default.
BUILD_DEFAULTS = {"BASE_IMAGE": "python:3.11-slim", "EXTRAS": "privacy", "PIP_INDEX_URL": ""}
_BUILD_ARGUMENTS = [f"{name}=${{{name}:-{default}}}" for name, default in BUILD_DEFAULTS.items()]

Service = dict[str, Any]


@dataclass(frozen=True)
class Bundle:
    """A deployment in a folder of its own, with the image's build context and a folder of inputs for each service."""

    name: str  # Of its image.
    nodes: int
    data: str | None = None  # What a node's data is called in its folder.
    publish: str | None = None


def compose_file(nodes: int, scenario: Sequence[str], bundle: Bundle | None = None) -> str:
    """`scenario` are the ground's arguments. Without a bundle, the file is for the root of a checkout."""
    context, publish = ("./image", bundle.publish) if bundle else (".", None)
    services = {
        "keys": _keys(nodes, publish),
        "superlink": _superlink(),
        "proxy": _proxy(publish),
        "ground": _ground(scenario, context, bundle),
    }
    for node in range(nodes):
        services[f"node-{node}"] = _node(node, nodes, bundle) | _after("proxy") | {"networks": ["nodes"]}

    # No two deployments share an image. In a checkout Compose names them after the project, one for each service.
    build = {"build": {"context": context, "args": _BUILD_ARGUMENTS}}
    for name, service in services.items():
        shared = bundle and {"image": bundle.name} | (build if name == "keys" else {"pull_policy": "never"})
        services[name] = (shared or build) | service
    # Nothing is routed into an internal network, so the proxy is the only way to the SuperLink.
    networks = {"superlink": {"internal": True}, "ground": {}, "nodes": {}}
    rest = {"networks": networks} | ({MARK: {"format": FORMAT} | asdict(bundle)} if bundle else {})
    return _document(f"`{UP}` trains, and leaves the run in ./mission.", services, rest)


def remote_node_file(node: int, bundle: Bundle) -> str:
    """One node, on a host that reaches the proxy at the published address."""
    address = "${GROUND_ADDRESS:?Set it to the address of the proxy}"
    if bundle.publish != "0.0.0.0":
        address = f"${{GROUND_ADDRESS:-{bundle.publish}}}"
    service: Service = {"image": f"{bundle.name}-node", "build": {"context": "./image", "args": _BUILD_ARGUMENTS}}
    service |= _node(node, bundle.nodes, bundle) | {"extra_hosts": [f"proxy:{address}"]}
    service["volumes"][0] = f"node-{node}-keys:/keys"  # Writable, for the key to be put in.
    return _document(f"Node {node} on another host: see docs/deployment.md.", {f"node-{node}": service}, {})


def _keys(nodes: int, publish: str | None) -> Service:
    holders = ["authority", "superlink", "proxy", "ground", *(f"node-{node}" for node in range(nodes))]
    host = f" --host {publish}" if publish not in (None, "0.0.0.0") else ""
    # It stays, since `--exit-code-from` stops everything when any container ends.
    command = f"fedltsat service keys /keys --nodes {nodes} --give /mission --owner-of /project --stay{host}"
    volumes = [*(f"{name}-keys:/keys/{name}" for name in holders), "./mission:/mission", ".:/project:ro"]
    return _service(command, KEYS_PORT, volumes, awaited=True) | {
        "user": "0",  # Only root can hand over fresh volumes, and ./mission.
        "cap_add": ["CHOWN", "DAC_OVERRIDE"],
        "network_mode": "none",
        "restart": "no",
    }


def _superlink() -> Service:
    command = (
        f"flower-superlink --host 0.0.0.0 --port {SUPERLINK_PORT} --database /state/superlink.db --isolation process"
        " --ssl-ca-certfile /keys/ca.crt --ssl-certfile /keys/server.crt --ssl-keyfile /keys/server.key"
        " --enable-supernode-auth --superexec-auth-secret-file /keys/superexec.secret"
        " --disable-runtime-dependency-installation"
    )
    service = _service(command, SUPERLINK_PORT, ["superlink-keys:/keys:ro", "superlink-state:/state"])
    return service | _after("keys", "healthy") | {"networks": ["superlink"]}


def _proxy(publish: str | None) -> Service:
    command = f"fedltsat service proxy --superlink superlink:{SUPERLINK_PORT} --keys /keys"
    return (
        _service(command, SUPERLINK_PORT, ["proxy-keys:/keys:ro"])
        | _after("superlink")
        | {"networks": ["superlink", "nodes"], "sysctls": ["net.ipv4.ip_forward=0"]}
        | ({"ports": [f"{publish}:{SUPERLINK_PORT}:{SUPERLINK_PORT}"]} if publish else {})
    )


def _ground(scenario: Sequence[str], context: str, bundle: Bundle | None) -> Service:
    command = (
        f"fedltsat service ground {shlex.join(scenario)} --superlink superlink:{SUPERLINK_PORT} --keys /keys"
        " --out /mission --as-owner --source /source"
    )
    volumes = ["ground-keys:/keys:ro", "./mission:/mission", f"{context}/fedltsat:/source:ro"]
    return (
        _service(command, GROUND_PORT, volumes + (["./ground:/data:ro"] if bundle else []))
        | _after("superlink")
        | {
            "user": "0",  # It becomes the owner of ./mission at once, whom this file cannot know.
            "cap_add": ["SETUID", "SETGID", "KILL", "DAC_READ_SEARCH"],
            "networks": ["superlink", "ground"],
            "restart": "on-failure:5",
        }
    )


def _node(node: int, nodes: int, bundle: Bundle | None) -> Service:
    """Its flags are those of `flower-supernode`, which can take its place."""
    config = f'partition-id={node} num-partitions={nodes} state="/state"'
    if bundle and bundle.data:
        config += f' data="/data/{bundle.data}"'
    command = (
        f"fedltsat service node --superlink proxy:{SUPERLINK_PORT} --root-certificates /keys/ca.crt"
        f" --auth-supernode-private-key /keys/node.key --node-config {shlex.quote(config)}"
    )
    volumes = [f"node-{node}-keys:/keys:ro", f"node-{node}-state:/state"]
    return _service(command, NODE_PORT, volumes + ([f"./node-{node}:/data:ro"] if bundle else []))


def _service(command: str, port: int, volumes: list[str], *, awaited: bool = False) -> Service:
    probe = ["CMD", "python", "-S", "-c", f"import socket; socket.create_connection(('127.0.0.1', {port}), 2)"]
    return {
        "command": command,
        "init": True,
        "cap_drop": ["ALL"],
        "environment": _ENVIRONMENT,
        "volumes": volumes,
        "healthcheck": {"test": probe, "interval": "5s" if awaited else "20s", "retries": 30},
        "restart": "unless-stopped",
    }


def _after(service: str, condition: str = "started") -> Service:
    return {"depends_on": {service: {"condition": f"service_{condition}"}}}


def _document(purpose: str, services: dict[str, Service], rest: Mapping[str, Any]) -> str:
    mounts = [mount.split(":")[0] for service in services.values() for mount in service["volumes"]]
    document = {"services": services, **rest, "volumes": {name: {} for name in mounts if not name.startswith(".")}}
    return f"# Written by `fedltsat compose`. {purpose}\n" + yaml.safe_dump(document, sort_keys=False, width=100)
