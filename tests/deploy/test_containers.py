"""The one short mission that CI flies in real containers."""

import json
import os
import shlex
import shutil
import subprocess

import pytest

from fedltsat.deploy.compose import UP
from tests.deploy.containers import docker
from tests.support import ROOT, results

pytestmark = pytest.mark.long

# Run in a node, with the SuperLink's addresses as its arguments.
LOOK_AROUND = """
import http.client, importlib.util, json, os, socket, ssl, sys

def status(path):
    proxy = http.client.HTTPSConnection("proxy", 8000, context=ssl.create_default_context(cafile="/keys/ca.crt"))
    proxy.request("POST", path, b"", {"content-type": "application/protobuf"})
    return proxy.getresponse().status

def reaches(address):
    with socket.socket() as probe:
        probe.settimeout(3)
        return probe.connect_ex((address, 8000)) == 0

paths = ["/v1/control/list-runs", "/v1/control/start-run", "/v1/fleet/register-node", "/v1/runtime/get-nodes"]
paths += ["/v1/fleet/../control/list-runs", "/v1/fleet/%2e%2e/control/list-runs", "/v1/fleet/pull-messages"]
sources = [importlib.util.find_spec(name).origin for name in ("torch", "flwr", "fedltsat", "json")]
compiled = [os.path.exists(importlib.util.cache_from_source(source)) for source in sources]
print(json.dumps([list(map(status, paths)), list(map(reaches, sys.argv[1:])), compiled]))
"""


def test_the_root_compose_file_gives_the_in_process_model_to_its_user_and_no_control_to_a_node(project, fly, tmp_path):
    clone = tmp_path / "clone"
    for name in subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, text=True).split():
        if (ROOT / name).is_file():
            (clone / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, clone / name)
    user = os.getuid() or 4321
    os.chown(clone, user, -1)
    deployment = project(clone)

    deployment.compose("up", "--build", "--detach", "proxy")
    deployment.wait_until_listening("proxy")
    addresses = [net["IPAddress"] for net in deployment.inspect("superlink")["NetworkSettings"]["Networks"].values()]
    look = shlex.join(["python", "-c", LOOK_AROUND, *addresses])
    seen = deployment.shell(f"docker compose build node-0 && docker compose run --rm --no-deps -T node-0 {look}")
    statuses, reached, compiled = json.loads(seen.stdout.splitlines()[-1])
    assert statuses == [403] * 6 + [401]  # The last gets through, and the SuperLink asks for a signature.
    assert reached == [False]
    assert compiled == [True] * 4

    assert UP in (ROOT / "docs/deployment.md").read_text()
    deployment.run_to_the_end()
    assert results(deployment.mission) == results(fly(base={"rounds": 60}).folder)
    assert (deployment.mission / "report.html").exists()
    assert {path.stat().st_uid for path in [deployment.mission, *deployment.mission.rglob("*")]} == {user}
    assert docker("ps", "--quiet", f"--filter=label=com.docker.compose.project={deployment.name}") == ""
    for service in ("superlink", "proxy", "ground", "node-0"):
        assert not deployment.inspect(service)["HostConfig"]["PortBindings"]
