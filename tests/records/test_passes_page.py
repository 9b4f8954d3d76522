import html
import re

import pytest
from typer.testing import CliRunner

from fedltsat.cli import app

PLAN = """satellite,station,start,end
A,North,2026-03-01T00:00Z,2026-03-01T00:10Z
B,North,2026-03-01T00:05Z,2026-03-01T00:20Z
A,<b>$South$,2026-03-01T00:08Z,2026-03-01T00:12Z
A,North,2026-03-01T01:30Z,2026-03-01T01:40Z
"""


@pytest.fixture
def page(tmp_path):
    def page(*arguments):
        done = CliRunner().invoke(app, ["passes", *map(str, arguments), "--out", str(tmp_path / "passes.HTML")])
        assert done.exit_code == 0, done.exception
        return (tmp_path / "passes.HTML").read_text()

    return page


def rows(text):
    return [[html.unescape(c) for c in re.findall("<td>(.*?)</td>", row)] for row in re.findall("<tr>.*?</tr>", text)]


def test_overlapping_passes_count_once_and_gaps_at_the_ends_count_too(tmp_path, page):
    (tmp_path / "plan.csv").write_text(PLAN)
    text = page("--orbits", tmp_path / "plan.csv")
    figures = {row[0]: row[-3:] for row in rows(text) if len(row) > 5}
    assert figures == {
        "North": ["3", "30 min (30%)", "70 min"],
        "<b>$South$": ["1", "4 min (4%)", "88 min"],
        "A": ["3", "22 min (22%)", "78 min"],
        "B": ["1", "15 min (15%)", "80 min"],
    }
    assert "<b>$South" not in text


def test_orbits_get_a_map_and_their_planes_on_a_page_that_needs_no_network(page):
    text = page("--orbits", "sso:satellites=6,planes=2", "--hours", 3)
    assert re.findall('download="(.*?).svg"', text) == ["map", "stations", "satellites"]
    assert "2 planes, with 6 of the satellites" in text
    assert "http" not in re.sub('base64,[^"]*|http-equiv', "", text)


def test_a_time_with_no_pass_still_gets_a_page_that_says_so(page):
    text = page("--orbits", "sso:satellites=1", "--hours", 0.01, "--set", "ground.select=Sanya")
    assert "0 passes of 1 satellite" in text
    assert "No pass in this time for P1-S1" in text
