"""The first five minutes on another machine."""

import os
import shutil
import subprocess

import pytest

from fedltsat.deploy import install
from tests.support import ROOT, program


def test_an_old_python_is_refused_with_the_cure_and_leaves_no_venv(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "old").write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.9.2\n')
    (tmp_path / "old").chmod(0o755)
    make = [program("make"), "run", "PYTHON=./old"]
    done = subprocess.run(make, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode
    assert "./old is Python 3.9.2" in done.stderr
    assert "PYTHON=python3.12" in done.stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.parametrize(
    ("environment", "pip_conf", "gpu", "cpu_build"),
    [
        ({}, "", False, True),
        ({}, "", True, False),
        ({"PIP_INDEX_URL": "https://mirror.example/simple"}, "", False, False),
        ({}, "index-url = https://mirror.example/simple", False, False),
    ],
)
def test_pytorchs_own_index_is_asked_only_with_no_gpu_and_no_mirror(
    monkeypatch, tmp_path, environment, pip_conf, gpu, cpu_build
):
    (tmp_path / "pip.conf").write_text(f"[global]\n{pip_conf}\n")
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    for name, value in (environment | {"PIP_CONFIG_FILE": tmp_path / "pip.conf" if pip_conf else os.devnull}).items():
        monkeypatch.setenv(name, str(value))
    calls = []
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(install.sys, "platform", "linux")
    monkeypatch.setattr(install.shutil, "which", lambda name: gpu)
    monkeypatch.setattr(install.importlib.util, "find_spec", lambda name: None)
    monkeypatch.setattr(install, "_install", lambda *arguments, pins: calls.append(" ".join(arguments)))
    with pytest.raises(SystemExit):
        install.main(["privacy"])
    assert ["--index-url" in call for call in calls] == [True] * cpu_build + [False]
    assert "opacus" in calls[-1]
