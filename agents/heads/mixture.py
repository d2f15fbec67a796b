"""A mixture of normal laws."""

import torch
from torch import Tensor, nn

from .base import Head, equally_weighted, midpoints, stratified

_DRAWS = 4  # from each component, for a training step
_LOG_DEVIATIONS = (-7.0, 5.0)
_BISECTIONS = 24


class MixtureHead(Head):
    """Fitted by the likelihood, one of the divergences of fitted distributional evaluation (arXiv:2506.20048)."""

    components = 8
    terminal_noise = 0.03

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.location = nn.Linear(features, 1)
        self.log_scale = nn.Linear(features, 1)
        self.parts = nn.Linear(features, 3 * self.components)
        with torch.no_grad():  # spread out from the start, or the components would all learn the same
            self.parts.bias[: self.components] = torch.special.ndtri(midpoints(self.components))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each component's mean, log deviation and log weight, each (B, K, 1)."""
        offsets, log_widths, logits = self.parts(features)[:, :, None].chunk(3, dim=1)
        log_scale = self.log_scale(features)[:, :, None].clamp(*_LOG_DEVIATIONS)
        means = self.location(features)[:, :, None] + log_scale.exp() * offsets
        return means, (log_scale + log_widths - 1).clamp(*_LOG_DEVIATIONS), logits.log_softmax(dim=1)

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        means, log_deviations, log_shares = self(features)
        deviations = log_deviations.exp()
        shares = log_shares.exp()
        if rng is None:
            return equally_weighted(_quantiles(means, deviations, shares, midpoints(self.count).to(means)))
        levels = torch.stack([stratified(_DRAWS, rng) for _ in range(self.components)]).to(means)
        values = means + deviations * torch.special.ndtri(levels)
        return values.flatten(1), (shares / _DRAWS).expand_as(values).flatten(1)

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        means, log_deviations, log_shares = self(features)
        scores = (values[:, None, :] - means) * (-log_deviations).exp()
        terms = log_shares - log_deviations - scores.square() / 2
        # Terms far below the largest count for nothing, and the exponential is slow where it underflows.
        largest = terms.detach().amax(dim=1)
        log_density = largest + nn.functional.threshold(terms - largest[:, None], -30, -30).exp().sum(dim=1).log()
        loss: Tensor = -(weights * log_density).sum(dim=1).mean()
        return loss


def _quantiles(means: Tensor, deviations: Tensor, shares: Tensor, levels: Tensor) -> Tensor:
    """The mixtures' quantiles (B, M), by bisection between the least and the largest of the components' own."""
    own = means + deviations * torch.special.ndtri(levels)
    low = own.amin(dim=1)
    high = own.amax(dim=1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = (shares * torch.special.ndtr((middle[:, None, :] - means) / deviations)).sum(dim=1) < levels
        low = torch.where(below, middle, low)
        high = torch.where(below, high, middle)
    return torch.lerp(low, high, 0.5)
