"""Intervals for figures that compare realised costs with the critic's own draws.

A *replica* is what the realised costs could have been if the critic were right: one draw from its law for each of
them. The costs and each replica are reduced to the same sums over independent clusters, which are episodes or queries.
A figure is a function of the realised sums and the replicas' mean sums, and is zero for a right critic. Whatever bias
a finite sample gives it is on both sides, and cancels.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from distlqr.analytic.validation import Array

REPLICAS = 32
_RESAMPLES = 1000
_MOST_GROUPS = 256
_INTERVAL = 0.975  # the upper level of a 95% interval
_SURPRISE = 0.9975  # and of the test that a figure is not zero, which is stricter because several figures are tested
_BEYOND_REPLICAS = 1.2

Sums = dict[str, Array]  # the first axis is of groups of clusters, or of resamples
Figures = Callable[[Sums, Sums], dict[str, Array]]


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float

    def map(self, monotone: Callable[[float], float]) -> "Estimate":
        ends = sorted((float(monotone(self.low)), float(monotone(self.high))))
        return Estimate(float(monotone(self.value)), *ends)


class Clusters:
    """Rows in independent clusters, numbered from 0. Many are merged into groups, which are independent too."""

    def __init__(self, numbers: Array) -> None:
        sizes = np.bincount(numbers).astype(float)
        self.count = len(sizes)
        self.effective = float(sizes.sum() ** 2 / (sizes**2).sum())  # fewer, if a few clusters hold most rows
        self._size = min(self.count, _MOST_GROUPS)
        self._groups = numbers % self._size
        self.rows = self.sum(np.ones(len(numbers)))

    def sum(self, terms: Array) -> Array:
        """Each group's sum of `terms`."""
        return np.bincount(self._groups, terms, self._size).astype(float)

    def histogram(self, values: Array, edges: Array) -> tuple[Array, Array]:
        """For each group and bin, the number of `values` in it and their sum."""
        bins = len(edges) + 1
        cells = self._groups * bins + edges.searchsorted(values)
        counts = np.bincount(cells, minlength=self._size * bins).astype(float)
        return counts.reshape(-1, bins), np.bincount(cells, values, self._size * bins).reshape(-1, bins)


def estimates(
    figures: Figures,
    realised: Sums,
    replicas: Iterable[Sums],
    clusters: Clusters,
    rng: np.random.Generator,
    tested: Iterable[str],
) -> dict[str, Estimate]:
    """Each figure with an interval from a Bayesian bootstrap of the clusters.

    A bootstrap knows nothing of rare outcomes that the sample lacks, and would accuse a critic that rightly predicts
    them. So the interval of a `tested` figure is extended to zero unless the figure is far outside what the replicas
    give, and unless a much wider bootstrap interval excludes zero too.
    """
    predicted = {name: np.zeros_like(sums) for name, sums in realised.items()}
    totals = []
    for replica in replicas:
        totals.append({name: sums.sum(axis=0) for name, sums in replica.items()})
        for name, sums in replica.items():
            predicted[name] += sums
    predicted = {name: sums / len(totals) for name, sums in predicted.items()}

    groups = len(next(iter(realised.values())))
    weights = np.vstack([np.ones(groups), rng.standard_exponential((_RESAMPLES, groups))])
    resampled = figures(_weighted(weights, realised), _weighted(weights, predicted))
    each_replica = {name: np.array([total[name] for total in totals]) for name in realised}
    if_right = figures(each_replica, _weighted(np.ones((len(totals), groups)), predicted))

    found = {}
    for name, values in resampled.items():
        estimate = _interval(values, _INTERVAL, clusters.effective)
        if name in tested:
            wide = _interval(values, _SURPRISE, clusters.effective)
            if _by_chance(estimate.value, if_right[name]) or wide.low <= 0 <= wide.high:
                estimate = Estimate(estimate.value, min(estimate.low, 0.0), max(estimate.high, 0.0))
        found[name] = estimate
    return found


def _by_chance(value: float, if_right: Array) -> bool:
    """Whether a right critic could give `value`. The farthest replica counts too, for rare outcomes."""
    usual = special.ndtri(_SURPRISE) * np.sqrt(np.mean(np.minimum(np.abs(if_right), abs(value)) ** 2))
    return bool(abs(value) <= max(usual, _BEYOND_REPLICAS * np.max(np.sign(value) * if_right)))


def _weighted(weights: Array, sums: Sums) -> Sums:
    return {name: weights @ each for name, each in sums.items()}


def _interval(values: Array, level: float, clusters: float) -> Estimate:
    """`values` holds the figure and then its resamples. Few clusters widen the interval, as in Student's t."""
    value = float(values[0])
    if clusters < 1.5:
        return Estimate(value, -np.inf, np.inf)
    freedom = clusters - 1
    widening = special.stdtrit(freedom, level) / special.ndtri(level) * np.sqrt((clusters + 1) / freedom)
    low, high = value + widening * (np.quantile(values[1:], [1 - level, level]) - value)
    return Estimate(value, min(float(low), value), max(float(high), value))
