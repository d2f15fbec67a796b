"""A critic's predictions as laws that can be drawn from, read a chunk at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from distlqr.analytic.validation import Array
from distlqr.experiments.check.returns import batches
from distlqr.experiments.check.returns.batches import Batch
from distlqr.experiments.evaluation.predictions import atoms
from distlqr.experiments.settings import CVAR_LEVEL

_FEW_ATOMS = 200


class Laws:
    """Laws of the cost as atoms. Query `i` has the law `rows[i]`, and results have a row for each query."""

    def __init__(self, values: Array, weights: Array, rows: Array) -> None:
        self._equal_weights = bool((weights == weights[0, 0]).all())
        if self._equal_weights:
            values = np.sort(values, axis=1)
        else:
            order = np.argsort(values, axis=1, kind="stable")
            values = np.take_along_axis(values, order, axis=1)
            weights = np.take_along_axis(weights, order, axis=1)
        self._values = np.ascontiguousarray(values)
        self._rows = rows
        self._atoms = values.shape[1]
        self._lowest = values[:, :1]
        self._cdf = np.cumsum(weights[:1] if self._equal_weights else weights, axis=1)
        self._moments = self._values - self._lowest
        self._moments *= weights
        np.cumsum(self._moments, axis=1, out=self._moments)

    @property
    def top_level(self) -> float:
        """The highest level that the atoms stand for. With `M` equal weights, the last is the quantile `1 - 1 / 2M`."""
        return 1 - 0.5 / self._atoms if self._equal_weights and self._atoms <= _FEW_ATOMS else 1.0

    @cached_property
    def mean(self) -> Array:
        return np.asarray((self._lowest[:, 0] + self._moments[:, -1])[self._rows])

    @cached_property
    def centre(self) -> Array:
        """The mean of the middle half. Unlike the median it does not jump, and unlike the mean it ignores the tails."""
        return self._mean_between(0.25, 0.75)

    @cached_property
    def spread(self) -> Array:
        """The mean distance from the median."""
        return np.asarray(np.maximum(self._mean_between(0.5, 1) - self._mean_between(0, 0.5), 0) / 2)

    @cached_property
    def cvar(self) -> Array:
        return self._mean_between(CVAR_LEVEL, 1)

    def ppf(self, levels: Array) -> Array:
        """`levels` has the shape `(queries, k)`, or `(1, k)`."""
        return np.asarray(self._values.ravel()[self._atom_at(levels)])

    def cdf_integral(self, costs: Array) -> Array:
        """The integral of the CDF up to `costs`, of shape `(queries, k)`."""
        lowest = self._lowest[self._rows]
        costs = np.maximum(costs, lowest)
        return self._integral_past(self._search(self._values, costs), costs - lowest)

    def ppf_with_integral(self, levels: Array) -> tuple[Array, Array]:
        """The quantiles, and the integral of the CDF up to them."""
        atom = self._atom_at(levels)
        quantiles = self._values.ravel()[atom]
        return quantiles, self._integral_past(atom, quantiles - self._lowest[self._rows])

    def levels(self, costs: Array, resolution: float, rng: np.random.Generator) -> Array:
        """Where `costs` fall in their laws: uniform on (0, 1) if the laws are right, even with point masses.

        The cost and the law are both blurred by the same small uniform noise. That breaks ties at random, and keeps a
        point mass that is slightly off from giving levels of only 0 and 1.
        """
        blur = (0.1 * self.spread + resolution)[:, None]
        blurred = costs + blur * rng.uniform(-1, 1, costs.shape)
        levels = (self.cdf_integral(blurred + blur) - self.cdf_integral(blurred - blur)) / (2 * blur)
        return np.asarray(np.clip(levels, 0, 1))

    def _mean_between(self, low: float, high: float) -> Array:
        levels = np.array([[low, high]])
        quantiles, integrals = self.ppf_with_integral(levels)
        lowest = self._lowest[self._rows]
        return np.asarray(lowest[:, 0] + np.diff(levels * (quantiles - lowest) - integrals)[:, 0] / (high - low))

    @cached_property
    def _cdf_before(self) -> Array:
        return np.pad(self._cdf[:, :-1], ((0, 0), (1, 0)))

    def _integral_past(self, atom: Array, distances: Array) -> Array:
        """The CDF's integral up to a cost between `atom` and the next, given as its distance from the lowest atom."""
        return np.asarray(distances * self._cdf.ravel()[atom % self._cdf.size] - self._moments.ravel()[atom])

    def _atom_at(self, levels: Array) -> Array:
        """The flat index of the atom at each level."""
        first = self._rows[:, None] * self._atoms
        if self._equal_weights:
            return np.asarray(first + np.clip((levels * self._atoms).astype(int), 0, self._atoms - 1))
        return self._search(self._cdf_before, np.clip(levels, 0, 1 - 1e-12))

    def _search(self, table: Array, keys: Array) -> Array:
        """The flat index of the last entry of each query's row that is at most the key, by bisection."""
        first = self._rows[:, None] * self._atoms
        found = first + np.zeros(keys.shape, int)
        remaining = self._atoms
        while remaining > 1:
            half = remaining // 2
            found += half * (table.ravel()[found + half] <= keys)
            remaining -= half
        return np.asarray(found)


class Critic:
    """The user's `predict`, read as laws of the cost. Its values are multiplied by `unit`, which is -1 for returns."""

    def __init__(self, predict: Callable[[Batch, Batch], Any], unit: float = 1.0) -> None:
        self._predict = predict
        self._unit = unit

    def __call__(self, observations: Batch, actions: Batch) -> Laws:
        queries = (observations, actions)
        distinct = rows = np.arange(batches.size(queries))
        parts = batches.arrays(queries)
        if all(part.ndim == 1 and part.dtype.kind in "iu" for part in parts):  # discrete queries repeat: ask once
            rows = np.zeros_like(rows)
            for part in parts:
                codes = np.unique(part, return_inverse=True)[1]
                _, distinct, rows = np.unique(rows * len(rows) + codes, return_index=True, return_inverse=True)
        values, weights, _ = atoms(self._predict(*batches.take(queries, distinct)), len(distinct))
        return Laws(self._unit * values, weights, rows)

    def chunks(self, observations: Batch, actions: Batch) -> Iterator[tuple[slice, Laws]]:
        for rows, queries in batches.chunks((observations, actions)):
            yield rows, self(*queries)

    def continuations(
        self, observations: Batch, actions: Batch, needed: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """A draw of the cost that follows each query, and its mean and spread. They are zero where not `needed`."""
        draws, means, spreads = np.zeros((3, len(needed)))
        wanted = np.flatnonzero(needed)
        for rows, laws in self.chunks(*batches.take((observations, actions), wanted)):
            chosen = wanted[rows]
            draws[chosen] = laws.ppf(rng.random((len(chosen), 1)))[:, 0]
            means[chosen] = laws.mean
            spreads[chosen] = laws.spread
        return draws, means, spreads
