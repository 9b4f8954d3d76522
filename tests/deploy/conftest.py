import os
import secrets

import pytest

from fedltsat.deploy.compose import BUILD_DEFAULTS
from tests.deploy.containers import Project, base_image, docker, succeeds
from tests.support import ROOT, command, flags


@pytest.fixture(scope="session")
def engine():
    """Builds the image once, so that each test's own build finds its layers ready."""
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine is running")
    tag = f"fedltsat-test-{secrets.token_hex(4)}"
    environment = os.environ | {"BASE_IMAGE": base_image()}
    arguments = [f"--build-arg={name}={environment.get(name) or default}" for name, default in BUILD_DEFAULTS.items()]
    docker("build", "--force-rm", "--tag", tag, *arguments, ROOT)
    yield
    docker("rmi", tag)


@pytest.fixture
def project(engine):
    """Makes the project of a folder, and removes it when the test ends."""
    projects = []

    def project(*arguments):
        projects.append(Project(*arguments))
        return projects[-1]

    yield project
    for each in reversed(projects):
        each.remove()


@pytest.fixture
def deploy(project, tmp_path):
    """Writes a deployment with `fedltsat compose`."""

    def deploy(settings, *arguments):
        done = command("compose", *arguments, "--out", tmp_path / "deployment", *flags(settings))
        assert done.returncode == 0, done.stderr
        return project(tmp_path / "deployment")

    return deploy
