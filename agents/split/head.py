"""A mean, a scale and a centred shape, each with its own output."""

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor, nn

from distlqr.agents.heads.base import Head, equally_weighted, stratified
from distlqr.agents.heads.quantile import pairwise_quantile_loss

from .knots import Knots

_KNOTS = 24
_DRAWS = 32
_LOG_SLOPES = (-10.0, 5.0)


class SplitHead(Head):
    """A mean and the law around it, for learners that train a head on features of their own.

    The mean is fitted by squared error, and the shape, whose mean is zero, by the quantile loss. `TDCritic("split")`
    trains the two in turn, with another shape: see `agents/split/critic`.
    """

    levels: Tensor
    knot_basis: Tensor
    atom_basis: Tensor
    atom_weights: Tensor

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self._knots = knots = Knots(_KNOTS)
        self.mean = nn.Linear(features, 1)
        self.log_scale = nn.Linear(features, 1)
        self.log_slopes = nn.Linear(features, _KNOTS - 1)
        nn.init.constant_(self.log_scale.bias, -1.0)

        edges = (1 - np.cos(np.linspace(0, np.pi, atoms + 1))) / 2  # light atoms in the tails
        weights = torch.tensor(np.diff(edges)).float()
        basis = knots.basis_at(ndtri((edges[:-1] + edges[1:]) / 2))
        constants = {
            "levels": knots.levels,
            "knot_basis": knots.basis,
            "atom_basis": basis - (basis @ weights)[:, None],
            "atom_weights": weights,
        }
        for name, constant in constants.items():
            self.register_buffer(name, constant, persistent=False)

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        mean = self.mean(features)
        slopes = self._slopes(features)
        if rng is None:
            return mean + slopes @ self.atom_basis, self.atom_weights.expand(len(features), -1)
        basis = self._knots.basis_at(ndtri(stratified(_DRAWS, rng).numpy()))
        return equally_weighted(mean + slopes @ basis.to(slopes))

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        mean = self.mean(features)
        shape = self._slopes(features) @ self.knot_basis
        error = mean - (values * weights).sum(dim=1, keepdim=True)
        pinball = pairwise_quantile_loss(shape, self.levels, values - mean.detach(), weights)
        loss: Tensor = error.square().mean() / 2 + pinball
        return loss

    def _slopes(self, features: Tensor) -> Tensor:
        slopes: Tensor = (self.log_scale(features) + self.log_slopes(features)).clamp(*_LOG_SLOPES).exp()
        return slopes
