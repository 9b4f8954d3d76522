import os

os.environ |= {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1", "OMP_NUM_THREADS": "1"}

import ctypes
import fcntl
import itertools
import socket
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from PIL import Image

import fedltsat
from tests.support import SMALL, unavailable

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

CLONE_NEWNET, SIOCSIFFLAGS, IFF_UP = 0x40000000, 0x8914, 1


@pytest.fixture(scope="session")
def data():
    """The folder of real orbits, stations, access reports and images."""
    if not os.environ.get("FEDLTSAT_TEST_DATA"):
        pytest.skip("FEDLTSAT_TEST_DATA does not name a folder of real data (see CONTRIBUTING.md)")
    return Path(os.environ["FEDLTSAT_TEST_DATA"]).resolve()


@pytest.fixture
def fly(tmp_path, monkeypatch):
    """Runs the small scenario with some changes. It draws no report, which would take longer than the run."""
    monkeypatch.setattr("fedltsat.report.write_report", lambda folder: None)
    numbers = itertools.count()

    def fly(changes=(), base=SMALL, scenario=None):
        return fedltsat.run(scenario, {**base, **dict(changes)}, out=tmp_path / f"run-{next(numbers)}")

    return fly


@pytest.fixture
def album(tmp_path):
    """A folder of three classes of noisy images, which their colour tells apart."""
    random = np.random.default_rng(0)
    for channel, name in enumerate(["red", "green", "blue"]):
        (tmp_path / "album" / name).mkdir(parents=True)
        for number in range(40):
            pixels = random.integers(0, 100, (16, 16, 3), np.uint8)
            pixels[..., channel] += 120
            Image.fromarray(pixels).save(tmp_path / "album" / name / f"{number}.png")
    return tmp_path / "album"


@pytest.fixture
def loopback_only():
    """Puts this thread, and all that it starts, in a network namespace that has only loopback."""
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "unshare"):
        unavailable("needs Linux's network namespaces")
    with open("/proc/thread-self/ns/net") as outside:
        if libc.unshare(CLONE_NEWNET):
            unavailable("needs the right to make a network namespace: run as root, or under `unshare -rn`")
        try:
            with socket.socket() as handle:
                fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sh22x", b"lo", IFF_UP))
            yield
        finally:
            libc.setns(outside.fileno(), CLONE_NEWNET)
