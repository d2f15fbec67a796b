"""Quantiles at fixed levels, and the quantile loss that the implicit heads share."""

import numpy as np
import torch
from torch import Tensor, nn

from .base import Head, equally_weighted, midpoints, stratified

_DRAWS = 32  # levels or noise values for each training step of the implicit heads


def pairwise_quantile_loss(
    quantiles: Tensor, levels: Tensor, targets: Tensor, weights: Tensor, kappa: float = 0.0
) -> Tensor:
    """The mean pinball loss of `quantiles` (B, M) at `levels` (M,) or (B, M), on `targets` and `weights` (B, T).

    With `kappa > 0` it is the quantile Huber loss, whose minimisers are not quantiles: it shrinks the spread.
    """
    gaps = targets[:, None, :] - quantiles[:, :, None]
    sizes = nn.functional.smooth_l1_loss(gaps, torch.zeros_like(gaps), reduction="none", beta=kappa)
    asymmetry = (levels[..., None] - (gaps < 0).float()).abs()
    return (asymmetry * weights[:, None, :] * sizes).sum(dim=2).mean()


def quantile_loss(quantiles: Tensor, levels: Tensor, targets: Tensor, kappa: float = 0.0) -> Tensor:
    """`pairwise_quantile_loss` for equally weighted `targets`, many times as fast: it needs only their running sums."""
    targets = sorted_rows(targets)
    if kappa == 0:
        share, first = _partial_moments(targets, quantiles, 1)
        return (quantiles * (share - levels) + levels * targets.mean(dim=1, keepdim=True) - first).mean()

    # Huber's function is a difference of two squared hinges, which nearly cancel: hence float64.
    device = "cpu" if quantiles.is_mps else quantiles.device  # Apple's MPS has no float64
    targets = targets.to(device).double()
    z = quantiles.to(device).double()
    levels = levels.to(device)
    points = torch.cat([z - kappa, z, z + kappa], dim=1)
    share, first, second = _partial_moments(targets, points, 2)
    low, middle, high = ((share * points - 2 * first) * points + second).chunk(3, dim=1)
    under = middle - low
    over = high - middle + kappa * (2 * (targets.mean(dim=1, keepdim=True) - z) - kappa)
    return (((1 - levels) * under + levels * over).mean() / (2 * kappa)).to(quantiles.dtype).to(quantiles.device)


def sorted_rows(targets: Tensor) -> Tensor:
    if targets.is_cpu and not targets.requires_grad:  # NumPy's sort is vectorised, and many times as fast
        return torch.from_numpy(np.sort(targets.numpy(), axis=1))
    return targets.sort(dim=1).values


def _partial_moments(ordered: Tensor, points: Tensor, order: int) -> list[Tensor]:
    """`E[t^k; t < point]` for `k = 0 .. order`, over the rising `ordered` (B, T), at each of `points` (B, M)."""
    below = torch.searchsorted(ordered, points.detach().contiguous())
    sums = [torch.nn.functional.pad((ordered**k).cumsum(dim=1), (1, 0)).gather(1, below) for k in range(1, order + 1)]
    return [each / ordered.shape[1] for each in (below.to(ordered.dtype), *sums)]


class QuantileRegression(Head):
    """Equally weighted atoms, fitted by the quantile loss."""

    midpoints: Tensor
    kappa = 0.0  # the Huber threshold
    fixed_levels = False  # whether training uses the midpoints too, and draws no levels

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.register_buffer("midpoints", midpoints(atoms), persistent=False)

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        return equally_weighted(self(features, self.midpoints if rng is None else self._levels(rng)))

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        levels = self._levels(rng)
        return quantile_loss(self(features, levels), levels, values, self.kappa)

    def _levels(self, rng: torch.Generator) -> Tensor:
        """The levels of one training step, which the batch shares."""
        return self.midpoints if self.fixed_levels else stratified(_DRAWS, rng).to(self.midpoints)


class QuantileHead(QuantileRegression):
    """Quantiles at fixed levels, as in QR-DQN (Dabney et al. 2018)."""

    default_atoms = 64
    fixed_levels = True

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.quantiles = nn.Linear(features, atoms)
        with torch.no_grad():
            self.quantiles.bias.copy_(torch.special.ndtri(self.midpoints) / 2)

    def forward(self, features: Tensor, levels: Tensor) -> Tensor:
        quantiles: Tensor = self.quantiles(features)
        return quantiles
