"""A law with mean zero, held as its quantiles at a few fixed levels."""

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.risk import CVaR

_LAST_SCORE = 3.8  # the outermost levels leave 7e-5 beyond them
_BEYOND = 3.0  # the outermost pieces carry on for this many more normal scores
_FINE = 1025
_GRID = np.linspace(-6, 6, 4001)  # normal scores, for integrals over the levels
_GRID_WEIGHTS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()


class Knots:
    """Levels `Phi(scores)`, closer together in the middle. Between them a quantile is linear in the normal score.

    That holds a normal law exactly, and loses no variance when a law is backed up again and again, as atoms do.
    """

    def __init__(self, count: int) -> None:
        self.scores = _LAST_SCORE * np.sinh(np.linspace(-1, 1, count)) / np.sinh(1)
        self.levels = torch.tensor(ndtr(self.scores)).float()
        self.widths = torch.tensor(np.gradient(self.scores)).float()
        self._ends = np.concatenate([[-_LAST_SCORE - _BEYOND], self.scores, [_LAST_SCORE + _BEYOND]])
        self._means = self._rise(_GRID) @ _GRID_WEIGHTS
        self.basis = self.basis_at(self.scores)
        self._extended = self.basis_at(self._ends)

    def basis_at(self, scores: Array) -> Tensor:
        """The matrix that turns the pieces' positive slopes (B, count - 1) into the quantiles at these scores."""
        return torch.tensor(self._rise(scores) - self._means[:, None]).float()

    def tail_basis(self, risk: CVaR) -> Tensor:
        """The vector that turns the pieces' slopes into the law's `risk`.

        Each piece rises with the level, and the risk of a sum of such terms is the sum of their risks.
        """
        rises = torch.tensor(self._rise(_GRID))
        return (risk(rises, torch.tensor(_GRID_WEIGHTS).expand_as(rises)) - torch.tensor(self._means)).float()

    def cdf(self, slopes: Tensor, points: Tensor) -> Tensor:
        """The CDF of each row's law at that row's `points` (B, M)."""
        quantiles = (slopes @ self._extended).double().numpy()
        lowest = quantiles[:, :1]
        span = quantiles[:, -1:] - quantiles[:, :1]
        # Each row is mapped to an interval of its own, so that one interpolation serves the batch.
        starts = 2.0 * np.arange(len(slopes))[:, None]
        wanted = starts + ((points.numpy() - lowest) / span).clip(0, 1)
        scores = np.interp(wanted, (starts + (quantiles - lowest) / span).ravel(), np.tile(self._ends, len(slopes)))
        levels: Tensor = torch.special.ndtr(torch.from_numpy(scores).float())
        return levels

    def atoms(self, quantiles: Array, count: int) -> tuple[Array, Array]:
        """The `nearest_atoms` (S, count) to each row's law, smoothly interpolated."""
        scores = np.linspace(-_LAST_SCORE, _LAST_SCORE, _FINE)
        curves = PchipInterpolator(self.scores, quantiles, axis=1)(scores)
        return nearest_atoms(curves, np.broadcast_to(ndtr(scores), curves.shape), count)

    def _rise(self, scores: Array) -> Array:
        """How far each of `scores` has come along each piece: (pieces, scores)."""
        inner = self.scores[1:-1]
        return np.asarray(np.clip(scores, np.append(-np.inf, inner)[:, None], np.append(inner, np.inf)[:, None]))


def nearest_atoms(points: Array, levels: Array, count: int) -> tuple[Array, Array]:
    """The values and weights (S, count) nearest in W1 to laws with the CDFs `levels` at rising `points` (S, M).

    Such atoms are as dense as the square root of the density, and each is the median of the mass it stands for.
    """
    values, weights = np.empty((2, len(points), count))
    for row, (curve, cdf) in enumerate(zip(points, levels, strict=True)):
        progress = np.append(0, np.sqrt((np.diff(curve) * np.diff(cdf)).clip(min=1e-300)).cumsum())
        edges = np.interp(np.linspace(0, progress[-1], count + 1), progress, cdf)
        edges[0] = 0
        edges[-1] = 1
        values[row] = np.interp((edges[:-1] + edges[1:]) / 2, cdf, curve)
        weights[row] = np.diff(edges)
    return values, weights
