"""Transitions in standard units, and the maps to and from those units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.arrays import Array

_LEAST_VARIANCE = 1e-3  # whitening stretches no direction by more than this one's inverse root
CHUNK = 4096


@dataclass(frozen=True)
class Steps:
    """Rows of the Bellman equation `Z(inputs) = costs + discounts * Z(following)`: (N, n), (N,), (N,) and (N, n)."""

    inputs: Tensor
    costs: Tensor
    discounts: Tensor
    following: Tensor

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, rows: slice | Tensor) -> "Steps":
        return Steps(self.inputs[rows], self.costs[rows], self.discounts[rows], self.following[rows])

    def mapped(self, change: Callable[[Tensor], Tensor]) -> "Steps":
        """The same steps, between the `change` of their inputs."""
        return Steps(change(self.inputs), self.costs, self.discounts, change(self.following))

    def chunks(self, size: int = CHUNK) -> Iterator["Steps"]:
        """Every row once, in order."""
        return (self[start : start + size] for start in range(0, len(self), size))

    def shuffled(self, rng: torch.Generator) -> "Steps":
        return self[torch.randperm(len(self), generator=rng)]

    def batches(self, size: int, rng: torch.Generator) -> Iterator["Steps"]:
        """Equal batches without end, reshuffled after each pass."""
        size = min(size, len(self))
        while True:
            yield from self.shuffled(rng)[: len(self) // size * size].chunks(size)


class Units:
    """Whitens the inputs, and writes a return as `baseline + scale * standard return`."""

    learned = ("centre", "whitening", "baseline", "scale")

    def __init__(self, inputs: Array, costs: Array, discounts: Array) -> None:
        self.centre = inputs.mean(axis=0)
        spread = inputs.std(axis=0)
        spread[spread <= 1e-12 * np.abs(self.centre)] = np.inf  # a constant column is ignored
        standard = (inputs - self.centre) / spread
        variances, axes = np.linalg.eigh(standard.T @ standard / len(inputs))
        self.whitening = (axes / np.sqrt(variances.clip(min=_LEAST_VARIANCE))) @ axes.T / spread[:, None]

        forgetting = np.mean(1 - discounts)
        self.baseline = float(costs.mean() / forgetting)
        scale = np.std(costs - (1 - discounts) * self.baseline) / np.sqrt(forgetting)
        self.scale = max(float(scale), 1e-12 * abs(self.baseline), 1e-100)

    def inputs(self, inputs: Array) -> Tensor:
        return torch.tensor((inputs - self.centre) @ self.whitening, dtype=torch.float32)

    def steps(self, inputs: Array, costs: Array, discounts: Array, following: Array) -> Steps:
        standard = (costs - (1 - discounts) * self.baseline) / self.scale
        return Steps(
            self.inputs(inputs), torch.tensor(standard).float(), torch.tensor(discounts).float(), self.inputs(following)
        )

    def returns(self, standard: Array) -> Array:
        return self.baseline + self.scale * standard
