import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import fedltsat
from fedltsat.cli import app
from tests.support import FEDLTSAT, SMALL, flags


def test_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"fedltsat {fedltsat.__version__}\n"


def test_help_has_plain_brackets_and_the_arguments_text():
    text = " ".join(CliRunner().invoke(app, ["compare", "--help"]).output.split())
    assert "[default: 3" in text
    assert "\\" not in text
    assert "[SCENARIO] A TOML file" in text


def test_a_run_goes_on_to_its_end_when_no_one_reads_its_output(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*FEDLTSAT, "run", *flags(SMALL), "--out", tmp_path], stdout=writer, stderr=subprocess.PIPE, check=False
    )
    os.close(writer)
    assert (done.returncode, done.stderr, fedltsat.Run(tmp_path).summary["status"]) == (0, b"", "done")


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("ascii", "Tromso +/- epsilon \\u6771"), ("cp1252", "Tromsø ± epsilon \\u6771"), ("utf-8", "Tromsø ± ε 東")],
)
def test_what_a_console_cannot_show_is_respelled(encoding, shown):
    code = "from fedltsat.console import *; text = 'Tromsø ± ε 東'; say(text); guard_console(); print(text)"
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONIOENCODING": encoding})
    assert output.decode(encoding).splitlines() == [shown, shown]
