"""Particles, fitted by the maximum mean discrepancy."""

import math

import torch
from torch import Tensor, nn

from .base import Head, equally_weighted, midpoints
from .categorical import project

_POINTS = 192
_FINE = 0.2  # the grid is even up to about this distance
_REACH = 200.0  # and ends at this one
_STEP = 2 * math.log1p(_REACH / _FINE) / (_POINTS - 1)


class MMDHead(Head):
    """Equally weighted particles and a sum of Gaussian kernels (Nguyen-Tang et al., arXiv:2007.12354).

    Particles and targets are shared out on a grid around the particles' mean, so that the sum over all pairs is one
    product with a fixed matrix.
    """

    bandwidths: tuple[float, ...] = tuple(0.025 * 2**i for i in range(10))  # in standardised cost
    gram: Tensor

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.location = nn.Linear(features, 1)
        self.offsets = nn.Linear(features, atoms)
        with torch.no_grad():
            self.offsets.bias.copy_(torch.special.ndtri(midpoints(atoms)) / 2)
        steps = _STEP * (torch.arange(_POINTS) - (_POINTS - 1) / 2)
        grid = _FINE * steps.sign() * steps.abs().expm1()
        self.register_buffer("gram", self.kernel(grid[:, None] - grid), persistent=False)

    def kernel(self, gaps: Tensor) -> Tensor:
        """Each Gaussian is weighted by its bandwidth, so that a distant target pulls as hard as a near one."""
        # The floor keeps out subnormal numbers, which are slow to multiply.
        terms = [width * (-((gaps / width) ** 2) / 2).clamp(min=-30).exp() for width in self.bandwidths]
        return torch.stack(terms).sum(dim=0)

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        return equally_weighted(self.location(features) + self.offsets(features))

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        particles, shares = self.atoms(features)
        centre = particles.detach().mean(dim=1, keepdim=True)
        difference = _on_grid(particles - centre, shares) - _on_grid(values - centre, weights)
        witness = difference.detach() @ self.gram  # half the gradient, so the backward pass needs no second product
        return (witness * (2 * difference - difference.detach())).sum(dim=1).mean()


def _on_grid(gaps: Tensor, weights: Tensor) -> Tensor:
    places = gaps.sign() * (1 + gaps.abs() / _FINE).log() / _STEP + (_POINTS - 1) / 2
    return project(places, weights, _POINTS)
