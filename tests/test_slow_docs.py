"""The docs' `bash` and `py` blocks, which are slow or need data. Ours run here on stand-ins, and are cut short."""

import re
import shlex
import shutil

import numpy as np
import pytest
import tifffile
from PIL import Image

from fedltsat.cli import app
from fedltsat.studies import field
from tests.support import PAGES, ROOT, flags

# Commands that need Docker, Ray or the checkout, by how they begin, and what runs them.
ELSEWHERE = {
    r"make (install|lint|test|base-image)|export BASE_IMAGE|\.ci/run": ".ci/run",
    r"make run": "test_make_run_trains_in_a_fresh_clone",
    r"(FLWR_\w+=1 )?flwr run \. --stream$": "test_flwr_run_gives_the_in_process_result",
    r"flwr run \. --stream --federation": "test_a_node_for_each_of_a_hundred_satellites_gives_the_in_process_result",
    r"RAY_ADDRESS=": "test_the_ray_engine_uses_a_cluster_that_is_already_up",
    r"docker compose up --build": "test_the_root_compose_file_gives_the_in_process_model_to_its_user",
    r"docker compose (build|up --detach proxy)|.*node-2": "test_the_steps_for_a_node_on_another_host_work_as_written",
}
BRIEF = {"task.size": 16, "solver.steps": 1}
MY_MODULE = """
import fedltsat

class MyAlgorithm(fedltsat.FedAvg):
    pass
"""


def steps(page):
    """Each line of a `bash` block, and each `py` block whole."""
    for language, code in re.findall(r"^```(bash|py)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        yield from [code] if language == "py" else code.replace("\\\n", "").splitlines()


def ours(page):
    return [step for step in steps(page) if step.startswith(("fedltsat ", "import fedltsat"))]


def test_every_slow_command_has_a_test_that_runs_it():
    others = [step for page in PAGES for step in steps(page) if step not in ours(page)]
    assert [step for step in others if not any(re.match(start, step) for start in ELSEWHERE)] == []
    tests = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in ELSEWHERE.values() if f"def {name}" not in tests and not (ROOT / name).exists()] == []


@pytest.fixture
def stand_ins(album, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FEDLTSAT_CACHE", str(tmp_path / "cache"))
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copy("examples/mission/fleet.tle", "iridium-next.tle")
    (tmp_path / "my_module.py").write_text(MY_MODULE)
    shutil.make_archive("EuroSAT", "zip", album)
    for name in ("tile.jpg", "other.jpg"):
        Image.open(album / "red/0.png").save(name)
    for picture in album.glob("*/*.png"):
        bands = np.tile(np.asarray(Image.open(picture), np.uint16) * 12, 2)
        tifffile.imwrite(picture.with_suffix(".tif"), bands, photometric="minisblack", planarconfig="contig")
        picture.unlink()
    shutil.make_archive("EuroSAT_MS", "zip", album)

    monkeypatch.setattr(field, "QUICK", field.Form("quick", field.SMALL_FLEET, 2, trials=(1, 1), seeds=1, starts=1))
    monkeypatch.setattr(field, "STRATEGIES", {"fedlt": field.STRATEGIES["fedlt"]})
    monkeypatch.setattr(field, "RELAYS", {"in plane": {}})


@pytest.mark.long
@pytest.mark.usefixtures("stand_ins")
@pytest.mark.parametrize("page", [page for page in PAGES if ours(page)], ids=lambda page: page.name)
def test_a_pages_slow_commands_work_in_order(page, capsys):
    for step in ours(page):
        if step.startswith("import"):
            exec(step, {})
            assert re.fullmatch(r"\['\w+', '\w+']\n", capsys.readouterr().out)
            continue
        shorter = (BRIEF if "EuroSAT" in step else {}) | (
            {"rounds": 2, "schedule.cohort": 8} if " eurosat" in step else {}
        )
        app([*shlex.split(step)[1:], *flags(shorter)], standalone_mode=False)
        assert "report.html" in capsys.readouterr().out, step
