"""Laws of the cost as values and weights: the one form in which a prediction is held."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import validation
from .validation import Array


@dataclass(frozen=True, eq=False)
class Atoms:
    """One law, or a batch. It hashes by identity, so it can be the key of a cache. `of` checks its arguments.

    Attributes
    ----------
    values, weights
        Of one shape, `(..., atoms)`, and in any order.
    movable
        Whether the critic learns where its atoms lie, and not their weights on a fixed support.
    networks
        How many networks' atoms stand side by side, all at the same quantile levels.
    """

    values: Array
    weights: Array
    movable: bool = True
    networks: int = 1

    @classmethod
    def of(cls, values: ArrayLike, weights: ArrayLike | None = None, movable: bool | None = None) -> Self:
        """By default the weights are equal, and the numbers tell whether the atoms are `movable`."""
        z = np.atleast_1d(validation.finite("values", values))
        if weights is None:
            return cls(z, np.full(z.shape, 1 / z.shape[-1]), movable is not False)
        if np.shape(weights) != z.shape:
            raise ValueError(f"weights must have the shape of values, {z.shape}; found {np.shape(weights)}")
        w = validation.probabilities("weights", weights)
        return cls(z, w, looks_movable(z, w) if movable is None else movable)

    @staticmethod
    def mixture(shares: Iterable[float], laws: Sequence["Atoms"]) -> "Atoms":
        """In proportion to `shares`, which may have any sum."""
        if len(laws) == 1:
            return laws[0]
        weights = np.hstack([share * law.weights for share, law in zip(shares, laws, strict=True)])
        return Atoms(np.hstack([law.values for law in laws]), weights / weights.sum(axis=-1, keepdims=True))

    def __getitem__(self, rows: Any) -> "Atoms":
        return Atoms(self.values[rows], self.weights[rows], self.movable, self.networks)

    def scaled(self, factor: float, shift: float = 0.0) -> Self:
        """The law of `shift + factor * Z`."""
        return type(self)(shift + factor * self.values, self.weights, self.movable, self.networks)

    @property
    def levels(self) -> int:
        """The number of atoms that one network gives."""
        return int(self.values.shape[-1] // self.networks)

    @cached_property
    def equally_weighted(self) -> bool:
        return bool(self.weights.max() - self.weights.min() < 1e-12)

    @cached_property
    def rising(self) -> Self:
        """The same laws with their atoms in order."""
        if self.equally_weighted:
            return replace(self, values=np.sort(self.values))
        order = self.values.argsort()
        return replace(self, values=_at(self.values, order), weights=_at(self.weights, order))

    @cached_property
    def cumulative(self) -> Array:
        """The CDF before the lowest atom, and at each in order. Equally weighted laws share one row."""
        count = self.values.shape[-1]
        if self.equally_weighted:
            return np.asarray(np.arange(count + 1) / count)
        sums = _running_sums(self.rising.weights)
        return np.asarray(sums / sums[..., -1:])

    @cached_property
    def mean(self) -> Any:
        return _average(self.values, self.weights)

    @cached_property
    def std(self) -> Any:
        return np.sqrt(_average((self.values - np.expand_dims(self.mean, -1)) ** 2, self.weights))

    def mean_between(self, low: float, high: float) -> Any:
        """The mean over a band of quantile levels."""
        shares = np.diff(self.cumulative.clip(low, high)) / (high - low)
        return self.rising.values[..., 0] + np.einsum("...i,...i", self._above_lowest, shares)

    @cached_property
    def centre(self) -> Any:
        """The mean of the middle half. Unlike the median it does not jump, and unlike the mean it ignores the tails."""
        return self.mean_between(0.25, 0.75)

    @cached_property
    def spread(self) -> Any:
        """The mean distance from the median."""
        return np.maximum(self.mean_between(0.5, 1) - self.mean_between(0, 0.5), 0) / 2

    def cvar(self, level: float) -> Any:
        return self.mean_between(level, 1)

    def quantiles(self, levels: Array) -> Array:
        """For a batch, `levels` has a row for each law or one for all. So has `costs` below."""
        return _at(self.rising.values, _count_below(self.cumulative[..., 1:-1], levels))

    def cdf(self, costs: Array) -> Array:
        return _at(self.cumulative, _count_below(self.rising.values, np.nextafter(costs, np.inf)))

    def shortfall(self, costs: Array) -> Array:
        """`E (cost - Z)+`, which is the integral of the CDF up to `cost`."""
        below = _count_below(self.rising.values, costs)
        distances = costs - self.rising.values[..., :1]
        return np.asarray(distances * _at(self.cumulative, below) - _at(self._partial_means, below))

    @cached_property
    def _above_lowest(self) -> Array:
        return np.asarray(self.rising.values - self.rising.values[..., :1])

    @cached_property
    def _partial_means(self) -> Array:
        return _running_sums(self._above_lowest * self.rising.weights)


DiscreteLaw = Atoms  # its name in the pickles of release 0.3


def midpoints(count: int) -> Array:
    """The middle of each of `count` equal strata of (0, 1)."""
    return (np.arange(count) + 0.5) / count


def looks_movable(values: Array, weights: Array) -> bool:
    """Whether weights are equal, and not on a support that all laws share or, for one law, an evenly spaced one."""
    if np.ptp(weights) > 0:
        return False
    z = np.sort(np.atleast_2d(values))
    if len(z) > 1:
        return not (z == z[0]).all()
    return not (z.size > 2 and np.allclose(np.diff(z), np.ptp(z) / (z.size - 1), rtol=1e-4, atol=0))


def _average(values: Array, weights: Array) -> Any:
    """Taken from the first value, so that equal values give exactly that value."""
    return values[..., 0] + np.einsum("...i,...i", values - values[..., :1], weights)


def _running_sums(terms: Array) -> Array:
    return np.concatenate([np.zeros_like(terms[..., :1]), terms.cumsum(axis=-1)], axis=-1)


def _at(table: Array, columns: Array) -> Array:
    return np.asarray(table[columns] if table.ndim == 1 else np.take_along_axis(table, np.atleast_2d(columns), -1))


def _count_below(table: Array, keys: Array) -> Array:
    """`searchsorted` in each rising row of `table`, by bisection of all rows at once."""
    if table.ndim == 1:
        return np.asarray(table.searchsorted(keys))
    counts = np.zeros(np.broadcast_shapes((len(table), 1), np.shape(keys)), int)
    remaining = table.shape[1] + 1
    while remaining > 1:
        half = remaining // 2
        counts += half * (_at(table, counts + half - 1) < keys)
        remaining -= half
    return counts
