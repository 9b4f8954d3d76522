"""Federated learning for satellite constellations, on Flower.

The names in `__all__` are the public ones. Each is imported on first use, since PyTorch and Flower take seconds.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fedltsat.api import compare, fly, plan, resume, run
    from fedltsat.client.standalone import train_reply
    from fedltsat.errors import InputError, RunError
    from fedltsat.inference import classify
    from fedltsat.link.codec import Compressor
    from fedltsat.orbital.schedule.policy import Policy
    from fedltsat.records.folder import Run
    from fedltsat.records.plan import Plan
    from fedltsat.records.study import Study
    from fedltsat.strategies.algorithm import Algorithm, LocalSolver, State, Updates
    from fedltsat.strategies.compressed import Compressed, compression_mod
    from fedltsat.strategies.fedasync import FedAsync
    from fedltsat.strategies.fedavg import FedAvg
    from fedltsat.strategies.fedbuff import FedBuff
    from fedltsat.strategies.feddyn import FedDyn
    from fedltsat.strategies.fedlt import FedLT
    from fedltsat.strategies.fednova import FedNova
    from fedltsat.strategies.fedprox import FedProx
    from fedltsat.strategies.fedsat import FedSat
    from fedltsat.strategies.fivegcs import FiveGCS
    from fedltsat.strategies.led import LED
    from fedltsat.strategies.scaffold import Scaffold
    from fedltsat.tasks.images.cnn import small_cnn
    from fedltsat.tasks.task import Task

__version__ = "0.2.0"
__all__ = [
    "LED",
    "Algorithm",
    "Compressed",
    "Compressor",
    "FedAsync",
    "FedAvg",
    "FedBuff",
    "FedDyn",
    "FedLT",
    "FedNova",
    "FedProx",
    "FedSat",
    "FiveGCS",
    "InputError",
    "LocalSolver",
    "Plan",
    "Policy",
    "Run",
    "RunError",
    "Scaffold",
    "State",
    "Study",
    "Task",
    "Updates",
    "classify",
    "compare",
    "compression_mod",
    "fly",
    "plan",
    "resume",
    "run",
    "small_cnn",
    "train_reply",
]

_HOMES = {
    "api": ("compare", "fly", "plan", "resume", "run"),
    "client.standalone": ("train_reply",),
    "errors": ("InputError", "RunError"),
    "inference": ("classify",),
    "link.codec": ("Compressor",),
    "orbital.schedule.policy": ("Policy",),
    "records.folder": ("Run",),
    "records.plan": ("Plan",),
    "records.study": ("Study",),
    "strategies.algorithm": ("Algorithm", "LocalSolver", "State", "Updates"),
    "strategies.compressed": ("Compressed", "compression_mod"),
    "strategies.registry": (
        *("FedAsync", "FedAvg", "FedBuff", "FedDyn", "FedLT", "FedNova"),
        *("FedProx", "FedSat", "FiveGCS", "LED", "Scaffold"),
    ),
    "tasks.images.cnn": ("small_cnn",),
    "tasks.task": ("Task",),
}


def __dir__() -> list[str]:
    """So that `help` and tab completion find the names before they are imported."""
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
