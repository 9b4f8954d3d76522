"""The noise of noisy gradient descent, and the privacy that it spends, from Opacus's Rényi accountant."""

import importlib.util
import secrets
import warnings

import numpy as np
import torch
from torch import Tensor

from fedltsat.errors import InputError
from fedltsat.settings.sections.learning import Solver


def secret_noise_like(weights: Tensor) -> Tensor:
    """Standard normal noise, every bit of it from the operating system's secure source.

    A secret seed would not do: PyTorch's generator keeps 32 bits of it, which can be searched. Each entry is a sum
    of four draws, since the gaps between floating-point numbers can give a single draw away.
    """
    total = torch.zeros(weights.shape, dtype=torch.float64)
    for _ in range(4):
        bits = np.frombuffer(secrets.token_bytes(8 * weights.numel()), np.uint64) >> 12
        total += torch.special.ndtri(torch.from_numpy((bits + 0.5) / 2**52)).view(weights.shape)
    return (total / 2).to(weights)


def require_accountant() -> None:
    if importlib.util.find_spec("opacus") is None:
        raise InputError("solver.name: noisy-gd reports ε through Opacus. Install fedltsat's `privacy` extra.")


def epsilon(solver: Solver, gradients: int) -> float:
    """ε at `solver.delta`, for adding or removing one sample, after this many noisy gradients of a whole share."""
    from opacus.accountants import RDPAccountant

    accountant = RDPAccountant()
    accountant.history = [(solver.noise, 1.0, gradients)] if gradients else []
    with warnings.catch_warnings(action="ignore"):  # It remarks when its bound could be tighter.
        return float(accountant.get_epsilon(solver.delta))
