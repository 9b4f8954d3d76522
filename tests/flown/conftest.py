import itertools
import json
import textwrap

import pytest

import fedltsat

# Six satellites in one ring that can relay.
RING = {"constellation.orbits": "walker-star:satellites=6,planes=1,altitude=2000"}

PROJECT = """
[project]
name = "probe"
version = "1.0.0"
[tool.flwr.app.components]
serverapp = "probe:server"
clientapp = "probe:client"
[tool.flwr.app.config]
rounds = 3
name = "plain"
solver.lr = 0.5
"""

PREAMBLE = """
import json, random, time
from pathlib import Path
import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Error, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.serverapp.strategy import FedAvg

server, client = ServerApp(), ClientApp()

def to_all(grid, kind="query", **records):
    return [Message(RecordDict(records), node, kind) for node in grid.get_node_ids()]

def answer(message, arrays=None, **metrics):
    records = {"metrics": MetricRecord(metrics)} | ({} if arrays is None else {"arrays": ArrayRecord(arrays)})
    return Message(RecordDict(records), reply_to=message)

def tell(seen):
    Path("seen.json").write_text(json.dumps(seen))
"""


class Probe:
    """Writes an app from a few lines, and flies it. `seen` is what the app passed to `tell`."""

    def __init__(self, folder):
        self.folder, self.numbers = folder, itertools.count()

    def write(self, *sources):
        app = self.folder / f"app-{next(self.numbers)}"
        app.mkdir()
        (app / "pyproject.toml").write_text(PROJECT)
        (app / "probe.py").write_text(PREAMBLE + "".join(map(textwrap.dedent, sources)))
        return app

    def __call__(self, *sources, settings=(), scenario=None, **options):
        app = self.write(*sources)
        self.out = app / "out"
        return fedltsat.fly(app, scenario, RING | dict(settings), out=self.out, **options)

    @property
    def seen(self):
        return json.loads((self.folder / "seen.json").read_text())


@pytest.fixture
def probe(tmp_path, monkeypatch):
    """It draws no report, which would take longer than the flight."""
    monkeypatch.setattr("fedltsat.report.write_report", lambda folder: None)
    monkeypatch.chdir(tmp_path)
    return Probe(tmp_path)
