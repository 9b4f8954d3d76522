"""The example apps end with the same model when flown as under `flwr run`."""

import shutil
import subprocess

import numpy as np
import pytest
import torch

import fedltsat
from fedltsat.engines.flower import CONNECTION, free_port, private_environment, started, submission, wait_for_port
from tests.support import ROOT

APPS = ROOT / "examples/flower_apps"
NODES = 4


def saved_model(folder):
    if (folder / "final_model.pt").exists():
        return {name: tensor.numpy() for name, tensor in torch.load(folder / "final_model.pt").items()}
    return dict(np.load(folder / "final_model.npz"))


def flwr_run(app, home, run_config):
    """The app writes its model in the SuperLink's working folder, which is ours."""
    environment, port = private_environment(home), free_port()
    submission(home, {"address": f"127.0.0.1:{port}", "insecure": True}, {})
    superlink = ["flower-superlink", "--insecure", "--simulation", "--host", "127.0.0.1", "--port", str(port)]
    nodes = f"num-supernodes={NODES} client-resources-num-cpus=2 init-args-num-cpus=2"
    with started(superlink, environment):
        wait_for_port("127.0.0.1", port)
        command = ["flwr", "run", app, CONNECTION, "--stream", "--federation-config", nodes, "-c", run_config]
        subprocess.run(command, env=environment, check=True, timeout=900)


@pytest.mark.long
@pytest.mark.parametrize(("name", "tolerance"), [("numpy", 1e-12), ("older_api", 1e-12), ("pytorch", 1e-5)])
def test_a_flown_app_ends_with_the_model_of_flwr_run(name, tolerance, tmp_path, monkeypatch, loopback_only):
    """Flower adds the replies in the order that they come, so the last bits may differ."""
    pytest.importorskip("ray")
    monkeypatch.setattr("fedltsat.report.write_report", lambda folder: None)
    app, run_config = shutil.copytree(APPS / name, tmp_path / "app"), "num-server-rounds=3 lr=0.04"
    for folder in ("flower", "flown"):
        (tmp_path / folder).mkdir()
    monkeypatch.chdir(tmp_path / "flower")
    flwr_run(app, tmp_path / "flower", run_config)
    monkeypatch.chdir(tmp_path / "flown")
    run = fedltsat.fly(app, settings={"constellation.count": NODES}, run_config=run_config)

    theirs, ours = saved_model(tmp_path / "flower"), saved_model(tmp_path / "flown")
    assert list(ours) == list(theirs)
    print("Largest difference:", max(np.abs(ours[key] - theirs[key]).max() for key in theirs))
    for key, array in theirs.items():
        np.testing.assert_allclose(ours[key], array, rtol=0, atol=tolerance)
        np.testing.assert_array_equal(run.model[key.removeprefix("arr_")], ours[key])


def test_the_example_apps_know_nothing_of_fedltsat():
    files = [path for pattern in ("*.py", "*.toml") for path in APPS.rglob(pattern)]
    assert len(files) == 15
    assert [path for path in files if "fedltsat" in path.read_text()] == []
