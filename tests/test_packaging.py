import os
import subprocess
import sys
import zipfile

import pytest

import fedltsat
from tests.support import FEDLTSAT, ROOT, SMALL, flags, program, results


def test_a_wheel_built_from_the_sdist_runs_and_writes_a_deployment_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    package = {path.relative_to(ROOT) for path in (ROOT / "fedltsat").rglob("*.*") if path.suffix != ".pyc"}
    assert [path for path in package if not (tmp_path / "site" / path).exists()] == []

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}, "text": True}
    assert str(tmp_path) in subprocess.check_output(
        [sys.executable, "-c", "import fedltsat; print(fedltsat.__file__)"], **options
    )
    subprocess.check_output([*FEDLTSAT, "run", "paper", "--out", "run", *flags(SMALL)], **options)
    subprocess.check_output([*FEDLTSAT, "compose", *flags(SMALL)], **options)
    assert (tmp_path / "run/report.html").exists()
    assert (tmp_path / "deployment/image/Dockerfile").read_text() == (ROOT / "Dockerfile").read_text()


@pytest.mark.long
def test_make_run_trains_in_a_fresh_clone_and_a_git_url_gives_the_same_run(tmp_path):
    clone = tmp_path / "clone"
    subprocess.run([program("git"), "clone", "--quiet", ROOT, clone], check=True)
    subprocess.run([program("make"), "run"], cwd=clone, check=True)
    (folder,) = clone.glob("runs/run-*")
    assert fedltsat.Run(folder).summary["error"] < 1e-25
    assert (folder / "report.html").exists()

    pip = [clone / ".venv/bin/python", "-m", "pip", "--quiet"]
    subprocess.run([*pip, "uninstall", "--yes", "fedltsat"], check=True)
    subprocess.run([*pip, "install", f"git+{clone.as_uri()}"], check=True)
    subprocess.run([clone / ".venv/bin/fedltsat", "run", "--out", "installed"], cwd=tmp_path, check=True)
    assert results(tmp_path / "installed") == results(folder)
