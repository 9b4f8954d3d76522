"""What few bits cost in rounds and in error. No figure here depends on the machine's speed."""

import tempfile
from collections.abc import Iterator

import numpy as np

import fedltsat


def entropy() -> Iterator[str]:
    """the default run for 1,000 rounds, with `entropy` both ways"""
    for bits in (1, 0.5, 0.25):
        links = {f"{side}.compressor": f"entropy:bits={bits}" for side in ("uplink", "downlink")}
        with tempfile.TemporaryDirectory() as folder:
            summary = fedltsat.run(settings=links | {"rounds": 1000}, out=folder).summary
        yield (
            f"{bits} bit: an error of {summary['error']:.0e}, 1e-6 in round {summary['target'].get('round', 'none')},"
            f" and {summary['bytes_up'] / summary['updates']:.1f} bytes an update"
        )


def residuals() -> Iterator[str]:
    """FedAvg on heterogeneous data: how far `top:fraction=0.1` on the uplink ends from the uncompressed model"""

    def model(compressor: str) -> np.ndarray:
        settings = {"strategy.name": "fedavg", "task.heterogeneity": 2, "schedule.policy": "all", "rounds": 150}
        with tempfile.TemporaryDirectory() as folder:
            run = fedltsat.run(settings=settings | {"uplink.compressor": compressor}, out=folder)
            return np.asarray(run.model["weight"])

    exact = model("none")
    yield f"{np.linalg.norm(model('top:fraction=0.1') - exact) / np.linalg.norm(exact):.1%}"


BENCHMARKS = {"entropy": entropy, "residuals": residuals}
