"""The privacy that noisy gradient descent spends, from Opacus's Rényi accountant."""

import importlib.util
import warnings

from fedltsat.errors import InputError
from fedltsat.settings.sections.learning import Solver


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
