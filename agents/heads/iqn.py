"""An implicit quantile function."""

import torch
from torch import Tensor, nn

from .quantile import QuantileRegression

_EMBEDDING = 64
_HIDDEN = 32


class IQNHead(QuantileRegression):
    """A quantile function: cosines of the level multiply the features (Dabney et al. 2018)."""

    frequencies: Tensor

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.register_buffer("frequencies", torch.pi * torch.arange(_EMBEDDING), persistent=False)
        self.embed = nn.Sequential(nn.Linear(_EMBEDDING, features), nn.SiLU())
        self.hidden = nn.Linear(features, _HIDDEN)
        self.out = nn.Linear(_HIDDEN, 1)

    def forward(self, features: Tensor, levels: Tensor) -> Tensor:
        embedding = 1 + self.embed(torch.cos(levels[:, None] * self.frequencies))
        # The batch shares its levels, so the product can be folded into the layer's weights.
        weight = (embedding[:, None, :] * self.hidden.weight).flatten(0, 1)
        hidden = nn.functional.linear(features, weight, self.hidden.bias.repeat(len(levels)))
        quantiles: Tensor = self.out(nn.functional.silu(hidden).view(len(features), len(levels), -1))
        return quantiles.squeeze(2)
