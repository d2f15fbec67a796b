"""A generator of costs from normal noise."""

import torch
from torch import Tensor, nn

from .quantile import QuantileRegression

_EMBEDDING = 64
_HIDDEN = 32


class SampleHead(QuantileRegression):
    """A generator of costs from normal noise, whose sorted samples are fitted (SDPG; Singh et al. 2022)."""

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        first = nn.Linear(1, _EMBEDDING)
        with torch.no_grad():  # sharp steps spread over the noise's range, so that several peaks can form
            first.weight.fill_(3.0)
            first.bias.copy_(torch.linspace(-9, 9, _EMBEDDING))
        self.embed = nn.Sequential(first, nn.Tanh(), nn.Linear(_EMBEDDING, _HIDDEN, bias=False))
        self.hidden = nn.Linear(features, _HIDDEN)
        self.out = nn.Linear(_HIDDEN, 1)
        self.location = nn.Linear(features, 1)

    def forward(self, features: Tensor, levels: Tensor) -> Tensor:
        noise = torch.special.ndtri(levels)[:, None]
        hidden = nn.functional.silu(self.hidden(features)[:, None, :] + self.embed(noise) / 2)
        samples: Tensor = self.location(features) + self.out(hidden).squeeze(2) + noise.T / 2
        return samples.sort(dim=1).values
