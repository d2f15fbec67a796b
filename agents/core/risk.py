"""The risk measure that an actor minimises."""

import torch
from torch import Tensor


def cvar(values: Tensor, weights: Tensor, level: float) -> Tensor:
    """The mean of atoms (B, M) above their `level` quantile, giving (B,). Level 0 is the mean."""
    if level == 0:
        return (values * weights).sum(dim=1)
    values, order = values.sort(dim=1, descending=True)
    reached = weights.gather(1, order).cumsum(dim=1).clamp(max=1 - level)
    return (values * reached.diff(dim=1, prepend=torch.zeros_like(reached[:, :1]))).sum(dim=1) / (1 - level)
