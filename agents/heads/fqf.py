"""A quantile function that also learns at which levels to be read."""

import torch
from torch import Tensor, nn

from .quantile import QuantileRegression, pairwise_quantile_loss

_EMBEDDING = 32
_HIDDEN = 32
_PROPOSAL_GAIN = 0.1  # the fractions must move more slowly than the quantiles, and one optimiser trains both
_PROPOSAL_ROWS = 32
_ENTROPY = 1e-3


class FQFHead(QuantileRegression):
    """FQF (Yang et al., arXiv:1911.02140): each input splits (0, 1) into the fractions that bring its atoms nearest.

    Training takes one random level in each fraction. Reading shares the atoms out evenly among the fractions.
    """

    fractions = 16
    frequencies: Tensor

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.register_buffer("frequencies", torch.pi * torch.arange(_EMBEDDING), persistent=False)
        self.embed = nn.Linear(_EMBEDDING, features)
        self.hidden = nn.Linear(features, _HIDDEN)
        self.out = nn.Linear(_HIDDEN, 1)
        self.location = nn.Linear(features, 1)
        self.proposal = nn.Linear(features, self.fractions)

    def forward(self, features: Tensor, levels: Tensor) -> Tensor:
        """The quantiles at each row's own `levels` (B, M)."""
        embedding = 1 + self.embed(torch.cos(levels[:, :, None] * self.frequencies))
        hidden = nn.functional.silu(self.hidden(features[:, None, :] * embedding))
        quantiles: Tensor = self.location(features) + self.out(hidden).squeeze(2)
        return quantiles

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        widths = self._widths(features).detach()
        if rng is not None:
            return self(features, _levels_within(widths, rng)), widths
        widths = _subdivided(widths, self.count)
        return self(features, widths.cumsum(dim=1) - widths / 2), widths

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        widths = self._widths(features)
        levels = _levels_within(widths.detach(), rng)
        fitting = pairwise_quantile_loss(self(features, levels), levels, values, weights, self.kappa)
        return fitting + self._proposal_loss(features[:_PROPOSAL_ROWS], widths[:_PROPOSAL_ROWS])

    def _widths(self, features: Tensor) -> Tensor:
        widths: Tensor = (_PROPOSAL_GAIN * self.proposal(features.detach())).softmax(dim=1)
        return widths

    def _proposal_loss(self, features: Tensor, widths: Tensor) -> Tensor:
        """Has the gradient of W1 in each inner edge: twice its quantile, less those in the middle of its neighbours."""
        edges = widths.cumsum(dim=1)
        with torch.no_grad():
            middle = self(features, edges - widths / 2)
            slopes = 2 * self(features, edges[:, :-1]) - middle[:, :-1] - middle[:, 1:]
        entropy = torch.special.entr(widths.clamp(min=1e-12)).sum(dim=1)
        loss: Tensor = ((slopes * edges[:, :-1]).sum(dim=1) - _ENTROPY * entropy).mean()
        return loss


def _levels_within(widths: Tensor, rng: torch.Generator) -> Tensor:
    """The batch shares its draws, so that a DQN compares its actions at like levels."""
    return widths.cumsum(dim=1) - widths * torch.rand(widths.shape[1], generator=rng).to(widths)


def _subdivided(widths: Tensor, count: int) -> Tensor:
    """`count` widths, whose edges are evenly spaced on the line through the edges of `widths`."""
    fractions = widths.shape[1]
    ends = torch.arange(1, count + 1).to(widths) * fractions / count
    covered = (ends - torch.arange(fractions).to(widths)[:, None]).clamp(0, 1)
    return widths @ covered.diff(dim=1, prepend=torch.zeros_like(covered[:, :1]))
