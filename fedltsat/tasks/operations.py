"""How many operations a satellite's training takes."""

from weakref import WeakKeyDictionary

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from fedltsat.tasks.learner import Learner
from fedltsat.tasks.task import fetch

UPDATE_FLOPS = 2  # For each weight, in a step.
_measured: WeakKeyDictionary[Learner, tuple[float, float]] = WeakKeyDictionary()


def training_flops(learner: Learner, share: int, extra_gradients: int = 0) -> float:
    """The floating-point operations of one round on this share. A multiply-add counts as two.

    PyTorch counts the matrix products, convolutions and attention of a real forward and backward pass, so frozen
    layers cost what they do. `extra_gradients` are those that the algorithm takes beside its local steps.
    """
    solver, samples = learner.solver, learner.samples(share)
    steps, batch = solver.steps_on(samples), solver.batch_of(samples)
    seen = (steps * batch if solver.epochs is None else solver.epochs * samples) + extra_gradients * batch
    updating = float(steps * UPDATE_FLOPS * learner.layout.first_weights.size)
    if not samples:
        return updating
    if learner not in _measured:
        _measured[learner] = _measure(learner, share, batch)
    fixed, each = _measured[learner]
    return updating + (steps + extra_gradients) * fixed + seen * each


def _measure(learner: Learner, share: int, batch: int) -> tuple[float, float]:
    """The operations of a pass whatever its batch, and those of each sample. Two small batches give both."""
    model, layout, counts = learner.task.model.train(), learner.layout, []
    statistics = layout.read_statistics()
    for size in (2, 4):
        inputs, targets = fetch(learner.dataset(share), torch.arange(size) % batch, learner.device)
        # The counter does not see inside the fused kernels of recurrent layers and of attention.
        with (
            torch.backends.mkldnn.flags(False, allow_tf32=None),
            sdpa_kernel(SDPBackend.MATH),
            FlopCounterMode(display=False) as counter,
        ):
            torch.autograd.grad(learner.task.loss(model(inputs), targets), layout.tensors, allow_unused=True)
        counts.append(counter.get_total_flops())
    layout.load_statistics(statistics)
    each = (counts[1] - counts[0]) / 2
    return counts[0] - 2 * each, each
