"""Your own task: each satellite learns to forecast its battery's charge from its own telemetry.

cd examples && fedltsat run --set task.name=forecast_task:make_task --set solver.name=adam --set rounds=30
"""

import torch
from torch import nn
from torch.utils.data import TensorDataset

import fedltsat


def telemetry(satellite: int, samples: int, window: int) -> TensorDataset:
    """Made-up readings that rise and fall once an orbit. A real task would read this satellite's files."""
    random = torch.Generator().manual_seed(satellite)
    swing, phase = 0.5 + torch.rand(2, generator=random)
    minutes = torch.arange(samples + window) * 5.0
    charge = swing * torch.sin(2 * torch.pi * (minutes / 95 + phase)) + 0.02 * torch.randn(
        len(minutes), generator=random
    )
    windows = charge.unfold(0, window + 1, 1)
    return TensorDataset(windows[:, :-1], windows[:, -1:])


def make_task(satellites: int, window: int = 12) -> fedltsat.Task:
    """`satellites` comes from the constellation, and `window` from `--set task.window=24`."""
    return fedltsat.Task(
        model=nn.Sequential(nn.Linear(window, 32), nn.Tanh(), nn.Linear(32, 1)),
        dataset=lambda satellite: telemetry(satellite, 200, window),
        loss=nn.functional.mse_loss,
        test=telemetry(satellites, 500, window),
    )
