"""Losses and projections as pure functions. `B` is the batch, and `M` and `T` count atoms."""

import torch
from torch import Tensor


def quantile_loss(quantiles: Tensor, levels: Tensor, targets: Tensor, kappa: float = 0.0) -> Tensor:
    """The mean pinball loss of `quantiles` (B, M) at `levels` (M,) on equally weighted `targets` (B, T).

    With `kappa > 0` it is the quantile Huber loss, whose minimisers are not quantiles: it shrinks the spread.
    The plain loss needs only a sort and running sums, never the (B, M, T) matrix of differences.
    """
    if kappa > 0:
        gaps = targets[:, None, :] - quantiles[:, :, None]
        weights = (levels[:, None] - (gaps < 0).to(gaps.dtype)).abs()
        return (
            weights * torch.nn.functional.smooth_l1_loss(gaps, torch.zeros_like(gaps), reduction="none", beta=kappa)
        ).mean()
    targets = targets.sort(dim=1).values
    below = torch.searchsorted(targets, quantiles.detach().contiguous())
    sums = torch.nn.functional.pad(targets.cumsum(dim=1), (1, 0)) / targets.shape[1]
    return (quantiles * (below / targets.shape[1] - levels) + levels * sums[:, -1:] - sums.gather(1, below)).mean()


def project(values: Tensor, weights: Tensor, support: Tensor) -> Tensor:
    """Share the mass of atoms (B, T) between their neighbours in the rising `support` (M,), giving (B, M).

    All mass is kept, and so is the mean of what lies inside the support.
    """
    upper = torch.bucketize(values, support).clamp_(1, len(support) - 1)
    lower = upper - 1
    share = ((values - support.take(lower)) / support.diff().take(lower)).clamp_(0, 1) * weights
    return (
        weights.new_zeros(len(values), len(support))
        .scatter_add_(1, upper, share)
        .scatter_add_(1, lower, weights - share)
    )


def cvar(values: Tensor, weights: Tensor, level: float) -> Tensor:
    """The mean of atoms (B, M) above their `level` quantile, giving (B,). Level 0 is the mean."""
    if level == 0:
        return (values * weights).sum(dim=1)
    values, order = values.sort(dim=1, descending=True)
    reached = weights.gather(1, order).cumsum(dim=1).clamp(max=1 - level)
    return (values * reached.diff(dim=1, prepend=torch.zeros_like(reached[:, :1]))).sum(dim=1) / (1 - level)
