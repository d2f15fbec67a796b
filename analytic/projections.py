"""The projections by which distributional critics represent one law."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from .atoms import Atoms, midpoints
from .validation import Array


def strata_means(law: Atoms, count: int) -> Array:
    """The mean of each of `count` equally likely strata. Unlike quantiles, they keep the mean."""
    integral = np.append(0, (law.rising.values * law.rising.weights).cumsum())
    return np.asarray(count * np.diff(np.interp(np.arange(count + 1) / count, law.cumulative, integral)))


def quantile_projection(law: Atoms, count: int, kappa: float = 0.0) -> Atoms:
    """The `count` atoms that minimise the quantile loss, with the Huber threshold `kappa`."""
    levels = midpoints(count)
    smooth = kappa > 0 and np.ptp(law.values) > 1e-9
    values = _huber_quantiles(law, levels, kappa) if smooth else law.quantiles(levels)
    return Atoms(values, np.full(count, 1 / count))


def normal_projection(law: Atoms, count: int) -> Atoms:
    """`count` atoms in the shape of a normal law, with this law's mean and deviation."""
    return Atoms(law.mean + law.std * _normal_scores(count), np.full(count, 1 / count))


def categorical_projection(law: Atoms, support: Array) -> Atoms:
    """C51's projection on the rising `support`: each atom is shared between its two neighbours."""
    places = np.interp(law.values, support, np.arange(len(support)))
    lower = np.minimum(places.astype(int), len(support) - 2)
    upper_weights = law.weights * (places - lower)
    weights = np.bincount(lower, law.weights - upper_weights, len(support))
    weights += np.bincount(lower + 1, upper_weights, len(support))
    kept = weights > 0
    return Atoms(support[kept], weights[kept], movable=False)


@cache
def _normal_scores(count: int) -> Array:
    """Quantiles of the normal law, stretched to have its variance."""
    scores = ndtri(midpoints(count))
    return np.asarray(scores / scores.std())


def _huber_quantiles(law: Atoms, levels: Array, kappa: float) -> Array:
    """For each level, the root `q` of `level * E clip(Z - q, 0, kappa) = (1 - level) * E clip(q - Z, 0, kappa)`.

    Both sides are linear between the atoms and the points at `kappa` from them, so the root is exact.
    """
    shifts = np.array([[-kappa], [0], [kappa]])
    knots = np.unique((law.values + shifts).clip(law.values.min(), law.values.max()))
    before, at, after = law.shortfall(knots + shifts)
    below = at - before
    total = np.maximum(below + kappa - (after - at), 1e-300)
    right = (below / total).searchsorted(levels).clip(1, len(knots) - 1)
    left = right - 1
    left_gap = np.abs(levels * total[left] - below[left])
    right_gap = np.abs(levels * total[right] - below[right])
    share = left_gap / np.maximum(left_gap + right_gap, 1e-300)
    return np.asarray(knots[left] + share * (knots[right] - knots[left]))
