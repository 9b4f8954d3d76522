import shutil
import stat
import subprocess
import zipfile

import numpy as np
import pytest
import yaml

import fedltsat
from fedltsat.deploy.bundle import upgrade_deployment, write_deployment
from fedltsat.deploy.compose import compose_file
from fedltsat.deploy.keys import make_keys
from fedltsat.settings import load_scenario
from fedltsat.tasks.registry import make_learner
from tests import listing
from tests.deploy.containers import compose_program
from tests.support import ROOT, SMALL, program

FLEET = {"constellation.orbits": SMALL["constellation.orbits"], "schedule.cohort": 4}


def services_of(folder):
    return yaml.safe_load((folder / "docker-compose.yml").read_text())["services"]


def ports_of(folder):
    return {name: service["ports"] for name, service in services_of(folder).items() if "ports" in service}


def test_the_root_compose_file_is_what_the_product_writes():
    assert (ROOT / "docker-compose.yml").read_text() == compose_file(4, ["--set", "rounds=60"])


def test_compose_accepts_every_file_and_takes_its_base_from_the_environment(tmp_path, monkeypatch):
    program("docker-compose", "docker")
    write_deployment(load_scenario(None, SMALL), 12, tmp_path / "out", "10.0.0.1")
    monkeypatch.setenv("BASE_IMAGE", "my-base")
    for file, count in (("docker-compose.yml", 16), (ROOT / "docker-compose.yml", 8), ("node-11.yml", 1)):
        config = subprocess.check_output([*compose_program(), "--file", tmp_path / "out" / file, "config"])
        services = yaml.safe_load(config)["services"].values()
        assert len(services) == count
        arguments = [service["build"]["args"] for service in services if "build" in service]
        assert {(each["BASE_IMAGE"], each["EXTRAS"]) for each in arguments} == {("my-base", "privacy")}


def test_only_the_proxy_is_ever_published_and_no_two_deployments_share_a_name(tmp_path):
    write_deployment(load_scenario(None, SMALL), 3, tmp_path / "closed")
    write_deployment(load_scenario(None, SMALL), 3, tmp_path / "open", "10.0.0.1")
    assert ports_of(ROOT) == ports_of(tmp_path / "closed") == {}
    assert ports_of(tmp_path / "open") == {"proxy": ["10.0.0.1:8000:8000"]}
    assert len({service["image"] for folder in tmp_path.iterdir() for service in services_of(folder).values()}) == 2
    assert len({path.read_text() for path in tmp_path.glob("*/.env")}) == 2

    services = services_of(tmp_path / "open")
    assert [mount.split(":")[0] for mount in services["node-1"]["volumes"]] == [
        "node-1-keys",
        "node-1-state",
        "./node-1",
    ]
    assert [name for name, service in services.items() if "nodes" in service.get("networks", [])] == [
        "proxy",
        *(f"node-{node}" for node in range(3)),
    ]


def test_an_upgrade_of_a_released_deployment_keeps_its_volumes_and_moves_its_port_to_the_proxy(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/deployment-1", tmp_path / "deployment")
    before = (folder / "docker-compose.yml").read_text()
    assert (upgrade_deployment(folder) / "docker-compose.yml").read_text() == before
    after = (folder / "docker-compose.yml").read_text()
    assert yaml.safe_load(after)["volumes"].keys() == yaml.safe_load(before)["volumes"].keys() | {"proxy-keys"}
    assert not (folder / ".env").exists()  # So the project, and with it each volume, keeps its name.
    assert ports_of(folder) == {"proxy": ["10.0.0.1:8000:8000"]}
    assert (folder / "image/Dockerfile").read_text() == (ROOT / "Dockerfile").read_text()

    assert upgrade_deployment(folder).name == "before-upgrade-2"
    assert (folder / "docker-compose.yml").read_text() == after


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a folder"),
        ("services: [", "not a folder"),
        ("services: {}", "not a folder"),
        ("x-fedltsat: {format: 9}", "format 9"),
    ],
)
def test_an_upgrade_leaves_alone_what_it_does_not_know(tmp_path, text, cause):
    (tmp_path / "docker-compose.yml").write_text(text + "\n# Mine.")
    with pytest.raises(fedltsat.InputError, match=cause):
        upgrade_deployment(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["docker-compose.yml"]


def test_a_users_modules_go_to_every_service_with_those_that_they_import(tmp_path):
    (tmp_path / "parts_kit").mkdir()
    (tmp_path / "parts_kit/__init__.py").write_text("")
    (tmp_path / "parts_kit/rules.py").write_text("from fedltsat import FedAvg as Rule")
    (tmp_path / "own_rule.py").write_text("from parts_kit.rules import Rule")
    (tmp_path / "unrelated.py").write_text("")
    settings = load_scenario(None, SMALL | {"strategy.name": "own_rule:Rule", "modules": tmp_path})
    write_deployment(settings, 2, tmp_path / "out")
    for service in ("ground", "node-0", "node-1"):
        home = tmp_path / "out" / service
        copied = sorted(path.relative_to(home).as_posix() for path in home.rglob("*.py"))
        assert copied == ["own_rule.py", "parts_kit/__init__.py", "parts_kit/rules.py"]


def test_keys_are_private_distinct_and_kept_on_a_second_start(tmp_path):
    make_keys(tmp_path, 2)
    first = {path: path.read_bytes() for path in tmp_path.glob("*/*.key")}
    make_keys(tmp_path, 3)
    assert len(set(first.values())) == 5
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
