import json
import shutil

import pytest
from playwright.sync_api import sync_playwright

import fedltsat
from tests.support import SMALL, command, flags, program, rows

HOSTILE = '=cmd|<img src=x onerror="document.title=1">$\\input{x}$'


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """A run and a study, with a station and a file whose names are markup, a formula and LaTeX."""
    home = tmp_path_factory.mktemp("reports")
    stations = home / "<b>&\\input{x}_$.json"
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [15, 78]}, "properties": {"name": HOSTILE}}
    stations.write_text(json.dumps(point))
    fedltsat.run(settings=SMALL | {"ground.stations": stations, "ground.select": HOSTILE}, out=home / "run")
    varied = ["--vary", f"ground.select={HOSTILE}", "--vary", "ground.select=*", "--seeds", 2, "--jobs", 1]
    done = command("compare", *varied, *flags(SMALL | {"ground.stations": stations}), "--out", home / "study")
    assert done.returncode == 0, done.stderr
    return home


@pytest.mark.parametrize(("kind", "plots"), [("run", 8), ("study", 3)])
def test_a_report_opens_offline_in_a_browser_at_any_width(folders, kind, plots):
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        page = playwright.chromium.launch(
            executable_path=program("chromium", "chromium-browser", "google-chrome"), args=quiet
        ).new_page()
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folders / kind / "report.html").as_uri())

        assert complaints == []
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        assert page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth > 200)") == [True] * plots
        assert HOSTILE in page.text_content("main")
        with page.expect_download() as download:
            page.click("figure a")
        assert "<svg" in download.value.path().read_text()
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width


def test_users_names_are_no_formula_in_a_table_and_no_command_in_latex(folders):
    assert {row["to"] for row in rows(folders / "run/transfers.csv") if not row["to"].isdigit()} == {"'" + HOSTILE}
    for name in ("results.csv", "table.csv"):
        assert rows(folders / "study" / name)[0]["ground.select"] == "'" + HOSTILE
    assert r"\$\textbackslash{}input\{x\}\$" in (folders / "study/table.tex").read_text()
    assert r"=cmd\|\<img" in (folders / "study/table.md").read_text()


def test_a_moved_folder_gets_its_report_again_and_plots_for_a_paper(folders, tmp_path):
    moved = shutil.copytree(folders / "run", tmp_path / "moved", ignore=shutil.ignore_patterns("report.html"))
    assert command("report", moved, "--plots", "pdf").returncode == 0
    assert (moved / "report.html").read_bytes() == (folders / "run/report.html").read_bytes()
    assert [path.read_bytes()[:4] for path in (moved / "plots").iterdir()] == [b"%PDF"] * 8
