"""The proxy's service: nginx, which passes a node's requests to the SuperLink, and no others.

The SuperLink serves its control API, which has no login and can run code on every host, on the nodes' port.
"""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from string import Template

from fedltsat.deploy.health import SUPERLINK_PORT
from fedltsat.engines.flower import started, wait_for_port
from fedltsat.errors import InputError, RunError

# All of Flower's Fleet API, but for a node registering or unregistering itself.
NODE_ROUTES = (
    "activate-node",
    "deactivate-node",
    "send-node-heartbeat",
    "pull-messages",
    "push-messages",
    "pull-object",
    "push-object",
    "confirm-message-received",
    "get-run",
    "get-fab",
)
LOOKUP_SECONDS = 2.0

_CONFIG = Template("""\
daemon off;
pid "$home/nginx.pid";
error_log stderr crit;
events { worker_connections 4096; }
http {
    access_log off;
    server_tokens off;
    client_body_temp_path "$home/body";
    proxy_temp_path "$home/proxy";
    fastcgi_temp_path "$home/fastcgi";
    scgi_temp_path "$home/scgi";
    uwsgi_temp_path "$home/uwsgi";

    upstream superlink {
        server $upstream max_fails=0;
        keepalive 32;
        keepalive_timeout 3s;  # The SuperLink hangs up after 5.
    }
    server {
        listen $listen ssl;
        ssl_certificate "$keys/server.crt";
        ssl_certificate_key "$keys/server.key";
        ssl_protocols TLSv1.3;
        client_max_body_size 64m;  # Flower splits an array into objects of 5 MB.

        proxy_ssl_verify on;
        proxy_ssl_trusted_certificate "$keys/ca.crt";
        proxy_ssl_protocols TLSv1.3;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_connect_timeout 5s;
        proxy_buffering off;
        proxy_request_buffering off;

        location / { return 403; }
$locations
    }
}
""")
# The SuperLink is sent the path as it is spelled here, however the node spelled it.
_LOCATION = Template("        location = $path { limit_except POST { deny all; } proxy_pass https://superlink$path; }")


def nginx_config(home: Path, keys: Path, listen: str, upstream: str) -> str:
    locations = "\n".join(_LOCATION.substitute(path=f"/v1/fleet/{route}") for route in NODE_ROUTES)
    return _CONFIG.substitute(home=home, keys=keys.resolve(), listen=listen, upstream=upstream, locations=locations)


def run_proxy(superlink: str, keys: Path) -> None:
    if not (nginx := shutil.which("nginx", path=os.environ.get("PATH", "") + ":/usr/sbin")):
        raise InputError("The proxy needs nginx, which this image does not have. Add it to the base image.")
    host, _, port = superlink.rpartition(":")
    wait_for_port(host, int(port))
    with tempfile.TemporaryDirectory(prefix="fedltsat-") as name:
        config = Path(name, "nginx.conf")

        def configured() -> str:
            return nginx_config(Path(name), keys, str(SUPERLINK_PORT), f"{socket.gethostbyname(host)}:{port}")

        config.write_text(configured(), encoding="utf-8")
        with started([nginx, "-e", "stderr", "-c", str(config)], os.environ) as process:
            while process.poll() is None:
                # nginx looks a name up once, and a SuperLink that restarts may come back at another address.
                with suppress(socket.gaierror):
                    if (text := configured()) != config.read_text(encoding="utf-8"):
                        config.write_text(text, encoding="utf-8")
                        process.send_signal(signal.SIGHUP)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(LOOKUP_SECONDS)
    raise RunError(f"nginx ended with status {process.returncode}.")
