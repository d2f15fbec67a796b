"""Probabilities on a fixed support."""

import torch
from torch import Tensor, nn

from distlqr.agents.heads.base import Head


def project(places: Tensor, weights: Tensor, size: int) -> Tensor:
    """Share the mass of atoms (B, T) between their neighbours among the points `0, 1, ..., size - 1`, giving (B, size).

    All mass is kept, and so is the mean of what lies between the ends.
    """
    places = places.clamp(0, size - 1)
    lower = places.detach().long().clamp_(0, size - 2)
    share = (places - lower) * weights
    return weights.new_zeros(len(places), size).scatter_add(1, lower + 1, share).scatter_add(1, lower, weights - share)


class CategoricalHead(Head):
    """Probabilities on a fixed support, as in C51 (Bellemare et al. 2017)."""

    fixed_support = True
    grid: Tensor

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.logits = nn.Linear(features, atoms)
        self.register_buffer("grid", torch.linspace(0, 1, atoms), persistent=False)

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        return self.support().expand(len(features), -1), self.logits(features).softmax(dim=1)

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        return nn.functional.cross_entropy(self.logits(features), self.target_probabilities(values, weights))

    def target_probabilities(self, values: Tensor, weights: Tensor) -> Tensor:
        """The target atoms (B, T) as probabilities on the support."""
        return project(self.places(values), weights, self.count)

    def ends(self) -> Tensor:
        """The support's first and last point."""
        return self.span

    def support(self) -> Tensor:
        low, high = self.ends()
        return torch.lerp(low, high, self.grid)

    def places(self, values: Tensor) -> Tensor:
        """Where `values` lie on an even support, in steps from its first point."""
        low, high = self.ends()
        places: Tensor = (values - low) * ((self.count - 1) / (high - low))
        return places
