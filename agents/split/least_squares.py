"""Least-squares TD (Bradtke and Barto 1996): the value whose weighted residuals are orthogonal to its features."""

from collections.abc import Iterable

import torch
from torch import Tensor

from distlqr.agents.core.steps import Steps


def least_squares_td(chunks: Iterable[tuple[Steps, Tensor]], start: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """The layer that gives the value, and the one that gives the stage cost.

    Each chunk holds steps between float64 features, whose last column is the constant, and those steps' weights.
    It is posed as a ridge regression, for the change from `start`, of the residuals' projection on the features. That
    has one solution even where the plain equations, off-policy, are singular.
    """
    size = len(start)
    sums = torch.zeros(size, 2 * size + 2, dtype=torch.float64)
    for chunk, weights in chunks:
        changes = chunk.inputs - chunk.discounts[:, None] * chunk.next_inputs
        residuals = chunk.costs - changes @ start
        weighted = chunk.inputs * weights[:, None]
        sums += weighted.T @ torch.cat([chunk.inputs, changes, residuals[:, None], chunk.costs[:, None]], dim=1)
    ridges = torch.full((size,), ridge, dtype=torch.float64)
    ridges[-1] = 0  # the constant is free
    gram = sums[:, :size] + torch.diag(ridges + 1e-13 * sums[:, :size].trace())
    projected = torch.linalg.solve_triangular(torch.linalg.cholesky(gram), sums[:, size:], upper=False)
    design = torch.cat([projected[:, :size], torch.diag(ridges.sqrt())])
    wanted = torch.cat([projected[:, size], torch.zeros_like(ridges)])
    change = torch.linalg.lstsq(design, wanted[:, None], driver="gels").solution[:, 0]
    return start + change, torch.linalg.solve(gram, sums[:, -1])
