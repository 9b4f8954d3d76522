import os
import sysconfig

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from tests.support import ROOT


def test_the_notebook_runs_shows_its_report_and_learns(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "Clear the outputs before committing."
    sockets = Config({"KernelManager": {"transport": "ipc", "ip": str(tmp_path_factory.mktemp("k") / "s")}})
    NotebookClient(notebook, timeout=300, config=sockets, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("Where the time went" in output.get("data", {}).get("text/html", "") for output in outputs)
    (table,) = [output.text for output in outputs if output.get("name") == "stdout"]
    assert table.count("3 of 3") == 4
