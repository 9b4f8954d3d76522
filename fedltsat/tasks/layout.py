"""A module's state as flat vectors."""

from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor, nn

from fedltsat.errors import InputError
from fedltsat.link.compressors import Vector


class Layout:
    """Splits a module's state in three.

    The weights are the trainable parameters, with tied ones counted once. The statistics are the buffers of
    BatchNorm and its kin, where they are in training. All else is the same everywhere, and is never sent.
    """

    def __init__(self, model: nn.Module) -> None:
        self.model = model.train()
        self.parameters = {name: tensor for name, tensor in model.named_parameters() if tensor.requires_grad}
        if not self.parameters:
            raise InputError("task.name: the model has no trainable parameter.")
        self.tensors: list[Tensor] = list(self.parameters.values())
        self.statistics = [
            buffer
            for module in model.modules()
            if module.training and getattr(module, "track_running_stats", False)
            for buffer in module.buffers(recurse=False)
        ]
        self.dtype = reduce(torch.promote_types, [tensor.dtype for tensor in self.tensors], torch.float32)
        self.sizes = [tensor.numel() for tensor in self.tensors]
        # Weights and gradients pass through here, so that a step does not cut a vector up anew.
        self._vector = torch.empty(sum(self.sizes), dtype=self.dtype, device=self.tensors[0].device)
        self._parts = list(self.unflatten(self._vector).values())
        self.first_weights = self.flatten(self.tensors).cpu().numpy()
        self.first_statistics = self.read_statistics()
        # Satellites share the module, so what one leaves in any other buffer must not reach the next.
        tracked = {id(buffer) for buffer in self.statistics}
        self._constants = [(buffer, buffer.clone()) for buffer in model.buffers() if id(buffer) not in tracked]

    @torch.no_grad()
    def flatten(self, tensors: Sequence[Tensor]) -> Tensor:
        """The parameters, or their gradients, as a new vector."""
        torch._foreach_copy_(self._parts, list(tensors))
        return self._vector.clone()

    def unflatten(self, weights: Tensor) -> dict[str, Tensor]:
        parts = zip(self.parameters.items(), weights.split(self.sizes), strict=True)  # type: ignore[no-untyped-call]
        return {name: part.view(tensor.shape) for (name, tensor), part in parts}

    @torch.no_grad()
    def load_weights(self, weights: Tensor) -> None:
        self._vector.copy_(weights)
        torch._foreach_copy_(self.tensors, self._parts)

    def load_statistics(self, statistics: Vector) -> None:
        at = 0
        for buffer in self.statistics:
            part = torch.tensor(statistics[at : at + buffer.numel()]).view(buffer.shape)
            buffer.copy_(part if buffer.is_floating_point() else part.round())
            at += buffer.numel()
        for buffer, constant in self._constants:
            buffer.copy_(constant)

    def read_statistics(self) -> Vector:
        parts = [buffer.reshape(-1) for buffer in self.statistics] or [torch.zeros(0)]
        return torch.cat(parts).to(self.dtype).cpu().numpy()

    def state_dict(self, weights: Vector, statistics: Vector) -> dict[str, Tensor]:
        """The whole state, as copies, so that tied weights can be saved under each of their names."""
        self.load_weights(torch.tensor(weights))
        self.load_statistics(statistics)
        return {name: tensor.cpu().contiguous().clone() for name, tensor in self.model.state_dict().items()}
