"""Several quantile networks, whose pooled target loses its most hopeful atoms."""

import torch
from torch import Tensor, nn

from .base import midpoints
from .quantile import QuantileHead, QuantileRegression, sorted_rows


class TQCHead(QuantileRegression):
    """Truncated quantile critics (Kuznetsov et al., arXiv:2005.04269). The networks share the atoms out.

    Each is fitted to the same target: all their atoms together, less the cheapest. The prediction keeps them all.
    """

    fixed_levels = True
    body_count = 2
    dropped_share = 2 / 25

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        each = atoms // self.body_count
        self.networks = nn.ModuleList(QuantileHead(features // self.body_count, each) for _ in range(self.body_count))
        self.midpoints = midpoints(each).repeat(self.body_count)

    def forward(self, features: Tensor, levels: Tensor) -> Tensor:
        parts = features.chunk(self.body_count, dim=1)
        return torch.cat([network(part, levels) for network, part in zip(self.networks, parts, strict=True)], dim=1)

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        dropped = round(self.dropped_share * values.shape[1])
        return super().loss(features, sorted_rows(values)[:, dropped:], weights[:, dropped:], rng)
