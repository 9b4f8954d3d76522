import stat
import subprocess
import zipfile

import numpy as np
import pytest
import yaml

import fedltsat
from fedltsat.deploy.bundle import write_deployment
from fedltsat.deploy.compose import compose_file
from fedltsat.deploy.keys import make_keys
from fedltsat.settings import load_scenario
from fedltsat.tasks.registry import make_learner
from tests import listing
from tests.support import ROOT, SMALL, program

FLEET = {"constellation.orbits": SMALL["constellation.orbits"], "schedule.cohort": 4}


def test_the_root_compose_file_is_what_the_product_writes():
    assert (ROOT / "docker-compose.yml").read_text() == compose_file(4, ["--set", "rounds=60"], bundled=False)


def test_compose_accepts_the_root_file_and_one_with_a_node_for_each_satellite(tmp_path):
    write_deployment(load_scenario(None, SMALL), 12, tmp_path / "bundle", "127.0.0.1")
    for folder, nodes in ((ROOT, 4), (tmp_path / "bundle", 12)):
        services = yaml.safe_load(subprocess.check_output([program("docker-compose"), "config"], cwd=folder))[
            "services"
        ]
        assert len(services) == nodes + 3
        assert [name for name, service in services.items() if "healthcheck" not in service] == ["keys"]


def test_only_loopback_is_published_and_a_node_mounts_only_what_is_its_own():
    services = yaml.safe_load(compose_file(3, ["/data/scenario.toml"], bundled=True))["services"]
    assert [port for service in services.values() for port in service.get("ports", [])] == ["127.0.0.1:8000:8000"]
    assert [mount.split(":")[0] for mount in services["node-1"]["volumes"]] == [
        "node-1-keys",
        "node-1-state",
        "./node-1",
    ]
    assert not [name for name, service in services.items() if "--insecure" in service["command"]]


def test_keys_are_private_distinct_and_kept_on_a_second_start(tmp_path):
    make_keys(tmp_path, 2)
    first = {path: path.read_bytes() for path in tmp_path.glob("*/*.key")}
    make_keys(tmp_path, 3)
    assert len(set(first.values())) == 4
    assert first == {path: path.read_bytes() for path in first}
    assert {stat.S_IMODE(path.stat().st_mode) for path in [*first, *tmp_path.glob("*/*.secret")]} == {0o600}
    assert sorted(path.name for path in (tmp_path / "node-2").iterdir()) == ["ca.crt", "node.key"]


def test_each_image_is_given_to_one_service_only(album, tmp_path):
    write_deployment(
        load_scenario(None, FLEET | {"task.name": "images", "task.data": album}), 3, tmp_path / "out", "127.0.0.1"
    )
    held = [
        name
        for path in tmp_path.glob("out/*/data.zip")
        for name in zipfile.ZipFile(path).namelist()
        if name.endswith(".png")
    ]
    assert sorted(held) == sorted(path.relative_to(album).as_posix() for path in album.glob("*/*"))


def test_a_node_is_given_only_its_own_samples(tmp_path):
    problem = listing.make_data(tmp_path / "data.npz")
    write_deployment(
        load_scenario(None, FLEET | {"task.data": tmp_path / "data.npz"}), 3, tmp_path / "out", "127.0.0.1"
    )
    samples = make_learner(load_scenario(None, {"task.data": tmp_path / "out/node-1/data.npz"}), 12).data
    np.testing.assert_array_equal(samples.signed(4), problem.a[4] * problem.b[4, :, None])
    with pytest.raises(fedltsat.InputError, match="does not hold share 5"):
        samples.signed(5)
