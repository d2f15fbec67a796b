"""Quantiles at fixed levels, and the quantile loss that the implicit heads share."""

from collections.abc import Callable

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
        share, first = _moments_below(targets, 1)(quantiles)
        return (quantiles * (share - levels) + levels * targets.mean(dim=1, keepdim=True) - first).mean()

    # Huber's function is a difference of two squared hinges, which nearly cancel: hence float64.
    device = "cpu" if quantiles.is_mps else quantiles.device  # Apple's MPS has no float64
    targets = targets.to(device).double()
    z = quantiles.to(device).double()
    levels = levels.to(device)
    moments = _moments_below(targets, 2)

    def squared_hinge(points: Tensor) -> Tensor:
        share, first, second = moments(points)
        return (share * points - 2 * first) * points + second

    low, middle, high = (squared_hinge(z + shift) for shift in (-kappa, 0, kappa))
    under = middle - low
    over = high - middle + kappa * (2 * (targets.mean(dim=1, keepdim=True) - z) - kappa)
    return (((1 - levels) * under + levels * over).mean() / (2 * kappa)).to(quantiles.dtype).to(quantiles.device)


def sorted_rows(targets: Tensor) -> Tensor:
    if targets.is_cpu and not targets.requires_grad:  # NumPy's sort is vectorised, and many times as fast
        return torch.from_numpy(np.sort(targets.numpy(), axis=1))
    return targets.sort(dim=1).values


def _count_below(ordered: Tensor, points: Tensor) -> Tensor:
    """`torch.searchsorted` by rows. Bisecting for all points at once has no branches, and is faster."""
    below = torch.zeros_like(points, dtype=torch.long)
    width = ordered.shape[1] + 1  # the count is one of so many numbers, from `below` on
    while width > 1:
        step = width // 2
        below.add_(ordered[:, step - 1 :].gather(1, below) < points, alpha=step)
        width -= step
    return below


def _moments_below(ordered: Tensor, order: int) -> Callable[[Tensor], list[Tensor]]:
    """From points (B, M) to `E[t^k; t < point]` for `k = 0 .. order`, over the rising `ordered` (B, T)."""
    weight = 1 / ordered.shape[1]
    sums = [nn.functional.pad((weight * ordered**k).cumsum(dim=1), (1, 0)) for k in range(1, order + 1)]

    def moments(points: Tensor) -> list[Tensor]:
        below = _count_below(ordered.detach(), points.detach())
        return [weight * below.to(ordered.dtype), *(each.gather(1, below) for each in sums)]

    return moments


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
