"""A task as the rest of the product sees it: gradients and scores of flat vectors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call, grad, vmap
from torch.utils.data import Dataset

from fedltsat.errors import InputError
from fedltsat.link.compressors import Vector
from fedltsat.rng import seed_generators
from fedltsat.settings.sections.learning import Solver
from fedltsat.tasks.collate import size_of
from fedltsat.tasks.layout import Layout
from fedltsat.tasks.privacy import secret_noise_like
from fedltsat.tasks.task import Batch, Task, fetch

Gradient = Callable[[Tensor], Tensor]  # From weights to the gradient of the loss, a row for each satellite.

# A whole share, or the test set, passes through the model in parts of about this many samples.
SAMPLES_AT_ONCE = 256
MOST_CLASSES_DRAWN = 100


@dataclass(frozen=True)
class Curvature:
    """Bounds on the Hessian of every satellite's loss."""

    least: float
    greatest: float


@dataclass(frozen=True)
class ArrayGradient:
    """A `Gradient` that NumPy computes. A solver can then take its small steps there too, which costs less."""

    of_arrays: Callable[[Vector], Vector]

    def __call__(self, weights: Tensor) -> Tensor:
        return torch.from_numpy(self.of_arrays(weights.numpy()))


class Learner:
    """Serves any task through autograd. A task with closed forms overrides what it can."""

    def __init__(self, task: Task, solver: Solver) -> None:
        self.task, self.solver = task, solver
        try:
            self.device = torch.zeros(1, device=solver.device).device
        except (RuntimeError, AssertionError, ImportError) as error:
            raise InputError(
                f"solver.device: {solver.device} cannot be used: {str(error).splitlines()[0][:120]}"
            ) from None
        self.layout = Layout(task.model.to(self.device))
        if solver.name == "noisy-gd" and self.layout.statistics:
            raise InputError("solver.name: noisy-gd cannot protect BatchNorm's statistics. Use GroupNorm in the model.")
        self._datasets: dict[int, Dataset[Any]] = {}

    @cached_property
    def curvature(self) -> Curvature | None:
        """Known only for a strongly convex task."""
        return None

    def optimum(self, shares: tuple[int, ...]) -> Vector | None:
        """The minimiser of the sum of these satellites' losses, where it is known."""
        return None

    @property
    def together(self) -> int:
        """How many satellites `gradient` takes at once."""
        return 1

    def dataset(self, share: int) -> Dataset[Any]:
        if share not in self._datasets:
            seed_generators(share)
            self._datasets[share] = self.task.dataset(share)
        return self._datasets[share]

    def samples(self, share: int) -> int:
        return size_of(self.dataset(share))

    def gradient(
        self, shares: Sequence[int], seed: Callable[[int], int], solver: Solver | None = None, private: bool = False
    ) -> Gradient:
        """The solver's view of the gradient: whole, of a minibatch, or clipped and noisy.

        `solver` stands for the learner's own in this round. `private` draws noise that no seed repeats.
        """
        (share,) = shares
        dataset = self.dataset(share)
        seed_generators(seed(share))
        self.task.model.train()
        batches = minibatches(size_of(dataset), solver or self.solver)
        decay = self.task.weight_decay

        def estimate(dataset: Dataset[Any]) -> Tensor:
            if self.solver.name == "noisy-gd":
                return self._noisy(dataset, secret_noise_like if private else torch.randn_like)
            return self._whole(dataset) if self.solver.name == "gd" else self._on(dataset, next(batches))

        def gradient(weights: Tensor) -> Tensor:
            self.layout.load_weights(weights[0])
            of_data = estimate(dataset) if size_of(dataset) else torch.zeros_like(weights[0])
            return of_data + decay * weights if decay else of_data[None]

        return gradient

    @torch.no_grad()
    def loss(self, share: int, weights: Vector) -> float:
        """The loss over a whole share, with its weight decay."""
        dataset, model = self.dataset(share), self.task.model
        loss = self.task.weight_decay / 2 * float(np.square(weights).sum())
        self.layout.load_weights(torch.tensor(weights.reshape(-1)))
        model.eval()
        for indices in self._parts(dataset) if size_of(dataset) else ():
            inputs, targets = fetch(dataset, indices, self.device)
            loss += float(self.task.loss(model(inputs), targets)) * len(indices) / size_of(dataset)
        model.train()
        return loss

    @torch.no_grad()
    def score(self, weights: Vector, statistics: Vector) -> dict[str, Any]:
        """On the test set: the loss, and for classes the accuracy and the confusion, with a row for each truth."""
        test = self.task.test
        if test is None or not size_of(test):
            return {}
        self.layout.load_weights(torch.tensor(weights))
        self.layout.load_statistics(statistics)
        self.task.model.eval()
        loss, classes, guesses, truths = 0.0, 0, [], []
        for indices in self._parts(test):
            inputs, targets = fetch(test, indices, self.device)
            outputs = self.task.model(inputs)
            loss += float(self.task.loss(outputs, targets)) * len(indices) / size_of(test)
            if not targets.is_floating_point() and isinstance(outputs, Tensor) and outputs.ndim == targets.ndim + 1:
                classes = outputs.shape[1]
                labelled = (targets >= 0) & (targets < classes)
                guesses.append(outputs.argmax(1)[labelled])
                truths.append(targets[labelled].long())
        if classes < 2:
            return {"loss": loss}
        guess, truth = torch.cat(guesses), torch.cat(truths)
        scores: dict[str, Any] = {"loss": loss, "accuracy": int((guess == truth).sum()) / max(len(truth), 1)}
        if classes <= MOST_CLASSES_DRAWN:
            scores["confusion"] = (
                torch.bincount(truth * classes + guess, minlength=classes**2).view(classes, -1).tolist()
            )
        return scores

    def _parts(self, dataset: Dataset[Any]) -> Sequence[Tensor]:
        return torch.arange(size_of(dataset)).tensor_split(-(-size_of(dataset) // SAMPLES_AT_ONCE))

    def _backpropagate(self, batch: Batch) -> Tensor:
        loss = self.task.loss(self.task.model(batch[0]), batch[1])
        return self.layout.flatten(torch.autograd.grad(loss, self.layout.tensors, materialize_grads=True))

    def _on(self, dataset: Dataset[Any], indices: Tensor) -> Tensor:
        if len(indices) == 1 and self.layout.statistics:
            indices = indices.repeat(2)  # BatchNorm refuses a batch of one.
        return self._backpropagate(fetch(dataset, indices, self.device))

    def _whole(self, dataset: Dataset[Any]) -> Tensor:
        first, *rest = (self._on(dataset, part) * (len(part) / size_of(dataset)) for part in self._parts(dataset))
        return sum(rest, first)

    def _noisy(self, dataset: Dataset[Any], noise_like: Callable[[Tensor], Tensor]) -> Tensor:
        def loss_of_one(weights: Tensor, inputs: Any, target: Tensor) -> Tensor:
            batch = {key: value[None] for key, value in inputs.items()} if isinstance(inputs, dict) else inputs[None]
            return self.task.loss(
                functional_call(self.task.model, self.layout.unflatten(weights), (batch,)), target[None]
            )

        weights, clip = self.layout.flatten(self.layout.tensors), self.solver.clip
        total = noise_like(weights) * (self.solver.noise * clip)
        for part in self._parts(dataset):
            each = vmap(grad(loss_of_one), (None, 0, 0), randomness="different")(
                weights, *fetch(dataset, part, self.device)
            )
            total += (clip / each.norm(dim=1).clamp(min=clip)) @ each
        return total / size_of(dataset)


def minibatches(samples: int, solver: Solver) -> Iterator[Tensor]:
    """With `epochs`, every sample is used once before any is used again."""
    size = solver.batch_size
    while True:
        order = torch.randperm(samples)
        yield from order.split(size) if solver.epochs else [order[:size]]  # type: ignore[no-untyped-call]
