"""A normal law."""

import torch
from torch import Tensor, nn

from .base import Head, equally_weighted, midpoints

_DRAWS = 32
_LEAST_DEVIATION = 1e-3


class GaussianHead(Head):
    """A mean and a deviation, fitted by the likelihood with DSAC-T's weights (Duan et al., arXiv:2310.05858)."""

    weight_range = 10.0  # no input weighs more than this many times the typical one, or less than its inverse
    scores: Tensor
    training_scores: Tensor

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.moments = nn.Linear(features, 2)
        self.register_buffer("scores", torch.special.ndtri(midpoints(atoms)), persistent=False)
        # Quantiles have a little less variance than their law, and every backup would lose that much again.
        few = torch.special.ndtri(midpoints(_DRAWS))
        self.register_buffer("training_scores", few / few.std(correction=0), persistent=False)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the deviation, each (B, 1)."""
        mean, raw = self.moments(features).split(1, dim=1)
        return mean, nn.functional.softplus(raw) + _LEAST_DEVIATION

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        mean, deviation = self(features)
        return equally_weighted(mean + deviation * (self.scores if rng is None else self.training_scores))

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        mean, deviation = self(features)
        squared_error = (weights * (values - mean).square()).sum(dim=1, keepdim=True)
        surprise = deviation.log() + squared_error / (2 * deviation.square())
        # The likelihood weighs each input by its inverse variance. This factor keeps that weight within the range.
        relative = (deviation / deviation.mean()).square().detach()
        loss: Tensor = (relative / relative.clamp(1 / self.weight_range, self.weight_range) * surprise).mean()
        return loss
