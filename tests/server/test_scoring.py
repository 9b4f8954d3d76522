import numpy as np
import pytest

import fedltsat
from tests.support import SMALL


def test_the_grounds_error_is_its_models_distance_from_the_optimum_for_each_satellite(tmp_path):
    rng = np.random.default_rng(0)
    features, labels = rng.normal(size=(12, 30, 4)), rng.choice([-1.0, 1.0], (12, 30))
    np.savez(tmp_path / "data.npz", features=features, labels=labels)
    settings = {key: SMALL[key] for key in ("constellation.orbits", "task.regularisation")} | {
        "task.data": tmp_path / "data.npz",
        "strategy.name": "fedavg",
        "rounds": 3,
        "evaluation.error-of": "ground",
    }
    run = fedltsat.run(settings=settings, out=tmp_path / "run")

    signed, best = (labels[..., None] * features).reshape(-1, 4), np.zeros(4)
    for _ in range(200):
        best -= 0.05 * (6 * best - signed.T @ (1 / (1 + np.exp(signed @ best))) / 30)
    model = run.model["weight"].numpy().ravel()
    assert run.summary["error"] == pytest.approx(12 * np.square(model - best).sum())
