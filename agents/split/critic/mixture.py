"""Mixtures of normal laws, and the gradient of their likelihood."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.split.knots import nearest_atoms

_MOST_SCORE = 20.0  # deviations; a point that is further from a component pulls no harder
_NEGLIGIBLE = -30.0  # a log share; the exponential is slow where it underflows
_SCORES = np.linspace(-4.5, 4.5, 61)  # of each component, at which the CDF is taken


@dataclass(frozen=True)
class Mixture:
    """`B` laws of `K` components. Each field is (K, B): with the long axis last, sums over components are fast."""

    means: Tensor
    deviations: Tensor
    shares: Tensor

    def mapped(self, shifts: Tensor, factors: Tensor) -> "Mixture":
        """The laws of `shifts + factors * Z`."""
        return Mixture(torch.addcmul(shifts, factors, self.means), factors * self.deviations, self.shares)

    def blurred(self, deviations: Tensor) -> "Mixture":
        """With independent normal noise added."""
        return Mixture(self.means, (self.deviations.square() + deviations.square()).sqrt(), self.shares)

    def draws(self, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """Points and their weights (2 K, B): a mirrored pair from each component, so that the mean is exact."""
        offsets = self.deviations * torch.randn(self.means.shape, generator=rng)
        return torch.cat([self.means + offsets, self.means - offsets]), self.shares.repeat(2, 1) / 2

    def gradients(self, points: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Minus the log likelihood (B,) of weighted `points` (T, B), and its gradients (K, B).

        They are for the means, the log deviations and the logits of the shares.
        """
        inverses = self.deviations.reciprocal()
        scores = (points - self.means[:, None]).mul_(inverses[:, None])
        squares = scores * scores
        terms = torch.add((self.shares * inverses + 1e-30).log()[:, None], squares, alpha=-0.5)
        largest = terms.amax(dim=0)
        claims = terms.sub_(largest).clamp_(min=_NEGLIGIBLE).exp_()
        totals = claims.sum(dim=0)
        claims *= weights / totals
        claimed = claims.sum(dim=1)
        pulls = scores.clamp_(-_MOST_SCORE, _MOST_SCORE).mul_(claims).sum(dim=1)
        stretches = squares.clamp_(max=_MOST_SCORE**2).mul_(claims).sum(dim=1)
        losses = math.log(2 * math.pi) / 2 - (weights * (largest + totals.log())).sum(dim=0)
        return losses, -pulls * inverses, claimed - stretches, self.shares - claimed

    def atoms(self, count: int) -> tuple[Array, Array]:
        """The `nearest_atoms` (B, count) to each law, moved towards mean zero as far as the law is like a normal one.

        The laws are of a cost less its fitted mean. Least squares finds a normal law's place best, and the likelihood
        that of a law with sharp features, or one that lies clear of zero. So the share of its own mean that a law
        gives up is `exp(-2 KL)`, with its divergence from the nearest normal law of mean zero.
        """
        means, deviations, shares = (each.T.double().numpy() for each in (self.means, self.deviations, self.shares))
        shares /= shares.sum(axis=1, keepdims=True)
        points = np.sort((means[:, :, None] + deviations[:, :, None] * _SCORES).reshape(len(means), -1))
        levels = np.zeros_like(points)
        for mean, deviation, share in zip(means.T, deviations.T, shares.T, strict=True):
            levels += share[:, None] * ndtr((points - mean[:, None]) / deviation[:, None])
        levels = np.maximum.accumulate(levels.clip(max=1), axis=1)  # against rounding

        masses = np.diff(levels).clip(min=1e-300)
        entropies = (masses * np.log(np.diff(points).clip(min=1e-300) / masses)).sum(axis=1)
        second_moments = (shares * (means**2 + deviations**2)).sum(axis=1)
        likeness = np.exp(2 * entropies) / (2 * math.pi * math.e * second_moments)
        values, weights = nearest_atoms(points, levels, count)
        return values - (likeness * (shares * means).sum(axis=1))[:, None], weights
