"""One law with a few atoms, and the projections by which distributional critics represent it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from distlqr.analytic.validation import Array


def midpoints(count: int) -> Array:
    """The middle of each of `count` equal strata of (0, 1)."""
    return (np.arange(count) + 0.5) / count


@cache
def _normal_scores(count: int) -> Array:
    """Quantiles of the normal law, stretched to have its variance."""
    scores = ndtri(midpoints(count))
    return np.asarray(scores / scores.std())


@dataclass(frozen=True, eq=False)
class DiscreteLaw:
    """Rising `values` and their `weights`. It hashes by identity, so it can be the key of a cache."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, values: ArrayLike, weights: ArrayLike | None = None) -> "DiscreteLaw":
        """From values in any order, and weights with any sum. By default the weights are equal."""
        values = np.atleast_1d(values)
        weights = np.ones(len(values)) if weights is None else np.asarray(weights)
        order = values.argsort()
        return cls(values[order], weights[order] / weights.sum())

    @classmethod
    def mixture(cls, shares: Iterable[float], laws: Sequence["DiscreteLaw"]) -> "DiscreteLaw":
        if len(laws) == 1:
            return laws[0]
        weights = [share * law.weights for share, law in zip(shares, laws, strict=True)]
        return cls.of(np.concatenate([law.values for law in laws]), np.concatenate(weights))

    @cached_property
    def mean(self) -> float:
        return float(self.values @ self.weights)

    @cached_property
    def std(self) -> float:
        return float(np.sqrt((self.values - self.mean) ** 2 @ self.weights))

    @cached_property
    def cumulative(self) -> Array:
        """The CDF before the first atom, and at each atom."""
        return np.concatenate([[0], self.weights.cumsum()])

    def shifted(self, shift: float, factor: float = 1.0) -> "DiscreteLaw":
        """The law of `shift + factor * Z`, for a `factor` that is not negative."""
        return DiscreteLaw(shift + factor * self.values, self.weights)

    def negated(self) -> "DiscreteLaw":
        return DiscreteLaw(-self.values[::-1], self.weights[::-1])

    def clipped(self, low: float, high: float) -> "DiscreteLaw":
        return DiscreteLaw(self.values.clip(low, high), self.weights)

    def without_top(self, share: float) -> "DiscreteLaw":
        """The law given that it is not among its highest `share`."""
        return DiscreteLaw(self.values, np.diff(np.minimum(self.cumulative / (1 - share), 1)))

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self.values[self.cumulative[1:-1].searchsorted(levels)])

    def strata_means(self, count: int) -> Array:
        """The mean of each of `count` equally likely strata. Unlike quantiles, they keep the mean."""
        integral = np.concatenate([[0], (self.values * self.weights).cumsum()])
        at_edges = np.interp(np.arange(count + 1) / count, self.cumulative, integral)
        return np.asarray(count * (at_edges[1:] - at_edges[:-1]))

    def quantile_projection(self, count: int, kappa: float = 0.0) -> "DiscreteLaw":
        """The `count` atoms that minimise the quantile loss, with the Huber threshold `kappa`."""
        levels = midpoints(count)
        smooth = kappa > 0 and self.values[-1] - self.values[0] > 1e-9
        values = self._huber_quantiles(levels, kappa) if smooth else self.quantiles(levels)
        return DiscreteLaw(values, np.full(count, 1 / count))

    def normal_projection(self, count: int) -> "DiscreteLaw":
        """`count` atoms in the shape of a normal law, with this law's mean and deviation."""
        return DiscreteLaw(self.mean + self.std * _normal_scores(count), np.full(count, 1 / count))

    def categorical_projection(self, support: Array) -> "DiscreteLaw":
        """C51's projection on the rising `support`: each atom is shared between its two neighbours."""
        places = np.interp(self.values, support, np.arange(len(support)))
        lower = np.minimum(places.astype(int), len(support) - 2)
        upper_weights = self.weights * (places - lower)
        weights = np.bincount(lower, self.weights - upper_weights, len(support))
        weights += np.bincount(lower + 1, upper_weights, len(support))
        kept = weights > 0
        return DiscreteLaw(support[kept], weights[kept])

    def _huber_quantiles(self, levels: Array, kappa: float) -> Array:
        """For each level, the root `q` of `level * E clip(Z - q, 0, kappa) = (1 - level) * E clip(q - Z, 0, kappa)`.

        Both sides are linear between the atoms and the points at `kappa` from them, so the root is exact.
        """
        grid = np.append(self.values, self.values[-1] + kappa)
        shortfalls = np.concatenate([[0], (self.cumulative[1:] * (grid[1:] - grid[:-1])).cumsum()])  # E (q - Z)+
        knots = np.concatenate([self.values - kappa, self.values, self.values + kappa])
        knots = np.unique(knots.clip(self.values[0], self.values[-1]))
        before, at, after = np.interp(knots + np.array([[-kappa], [0], [kappa]]), grid, shortfalls)
        below = at - before
        total = np.maximum(below + kappa - (after - at), 1e-300)
        right = (below / total).searchsorted(levels).clip(1, len(knots) - 1)
        left = right - 1
        left_gap = np.abs(levels * total[left] - below[left])
        right_gap = np.abs(levels * total[right] - below[right])
        share = left_gap / np.maximum(left_gap + right_gap, 1e-300)
        return np.asarray(knots[left] + share * (knots[right] - knots[left]))
