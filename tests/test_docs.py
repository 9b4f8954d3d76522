import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest

from fedltsat.settings.schema import all_keys
from tests import settings_page
from tests.support import PAGES, ROOT


def quick_blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if quick_blocks(page)], ids=lambda page: page.name)
def test_a_pages_quick_commands_work_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
    for language, code in quick_blocks(page):
        interpreter = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*interpreter, code], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, code + done.stderr


def test_the_python_example_shows_fewer_bits_costing_fewer_bytes(tmp_path):
    output = subprocess.check_output([sys.executable, ROOT / "examples/from_python.py"], cwd=tmp_path, text=True)
    two, four, eight = map(int, re.findall(r"(\d+) B", output))
    assert max(two, four) < eight


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_and_the_tests_that_it_names_exist(page):
    text, tests = (
        page.read_text(encoding="utf-8"),
        "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py")),
    )
    assert [link for link in re.findall(r"\]\((?!http)([^)#]+)", text) if not (page.parent / link).exists()] == []
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


def test_the_settings_page_is_up_to_date():
    text = settings_page.PAGE.read_text(encoding="utf-8")
    assert text == settings_page.page()
    assert [key for key in all_keys() if f"`{key}`" not in text] == []
