"""A cost law whose CDF is a piecewise linear table."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.validation import EPS, Array

from .distribution import AccuracyWarning, CostDistribution


def dkw(draws: int, delta: float) -> float:
    """The distance that an empirical CDF stays within with probability `1 - delta` (Dvoretzky-Kiefer-Wolfowitz)."""
    return float(np.sqrt(np.log(2 / delta) / (2 * draws)))


@dataclass(frozen=True)
class Table:
    """A CDF that rises from 0 to 1 through the points `(z, p)`. A repeated `z` is an atom."""

    z: Array
    p: Array

    def cdf(self, z: Array) -> Array:
        return _interpolate(z, self.z, self.p, "right")

    def quantile(self, p: Array) -> Array:
        return _interpolate(np.maximum(p, 1e-300), self.p, self.z, "left")

    def profile(self, z: Array) -> Array:
        """The four rows of `CostDistribution.profile`."""
        # An atom that differs from z only by rounding counts as being at z.
        slack = 64 * EPS * np.abs(z)
        areas = np.diff(self.z) * (self.p[1:] + self.p[:-1]) / 2
        below = np.concatenate([[0], np.cumsum(areas)])
        above = np.concatenate([np.cumsum((np.diff(self.z) - areas)[::-1])[::-1], [0]])
        i, j = _neighbours(self.z, z, "right")
        F = self.cdf(z)
        shortfall = below[i] + np.maximum(z - self.z[i], 0) * (F + self.p[i]) / 2
        excess = above[j] + np.maximum(self.z[j] - z, 0) * (1 - (F + self.p[j]) / 2)
        return np.array([self.cdf(z + slack), shortfall, excess, _interpolate(z - slack, self.z, self.p, "left")])

    def mean_of_minimum(self) -> float:
        """The integral of the squared survival function, which falls from `a` to `b` on each segment."""
        a = 1 - self.p[:-1]
        b = 1 - self.p[1:]
        return float(self.z[0] + np.diff(self.z) @ (a * a + a * b + b * b) / 3)


def _neighbours(xs: Array, x: Array, side: Literal["left", "right"]) -> tuple[Array, Array]:
    """The indices of the two entries of the sorted `xs` between which each `x` lies."""
    after = xs.searchsorted(x, side)
    return np.maximum(after - 1, 0), np.minimum(after, len(xs) - 1)


def _interpolate(x: Array, xs: Array, ys: Array, side: Literal["left", "right"]) -> Array:
    """Like `np.interp`, with the side to take where `xs` repeats."""
    i, j = _neighbours(xs, x, side)
    share = np.divide(x - xs[i], xs[j] - xs[i], out=np.zeros(len(x)), where=xs[j] > xs[i])
    return np.asarray(np.minimum(ys[i] + share * (ys[j] - ys[i]), ys[j]))


class TabulatedCost(CostDistribution):
    """One table for each state. Its tails end where the draws did."""

    def __init__(
        self, tables: Sequence[Table], mean: Array, var: Array, error: float, method: str, exact_mean: bool = False
    ) -> None:
        super().__init__(mean, var)
        self._tables = tables
        self.error = error
        self.method = method
        self._exact_mean = exact_mean

    def _each(self, function: Callable[[Table, Array], Array], z: Array, rows: Array, outputs: int = 1) -> Array:
        """Call `function` once for each table, on all the points that belong to it."""
        order = np.argsort(rows, kind="stable")
        result = np.empty((outputs, len(z)))
        for points in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1) if len(z) else ():
            result[:, points] = function(self._tables[rows[points[0]]], z[points])
        return result if outputs > 1 else result[0]

    def _cdf(self, z: Array, rows: Array) -> Array:
        return self._each(Table.cdf, z + 64 * EPS * np.abs(z), rows)

    def quantile(self, below: Array, above: Array, rows: Array) -> Array:
        return self._each(Table.quantile, below, rows)

    def _pdf(self, z: Array, rows: Array) -> Array:
        """The slope over a window of mass around `z`, wide enough to average out the sampling error."""

        def slope(table: Table, z: Array) -> Array:
            p = table.cdf(z)
            half = np.minimum(8 * self.error + 1e-9, np.maximum(np.minimum(p, 1 - p) / 4, self.error / 16 + 1e-9))
            lo = np.maximum(p - half, 0)
            hi = np.minimum(p + half, 1)
            with np.errstate(divide="ignore"):
                density = (hi - lo) / (table.quantile(hi) - table.quantile(lo))
            return np.where((z >= table.z[0]) & (z <= table.z[-1]), density, 0)

        return self._each(slope, z, rows)

    def profile(self, z: Array, rows: Array) -> tuple[Array, Array, Array, Array]:
        cdf, shortfall, excess, before = self._each(Table.profile, z, rows, 4)
        if self._exact_mean:
            # Heavy tails hold part of the mean beyond any draw. The exact mean recovers it, with an error of at
            # most `error (z - least)`, and is used where the draws' own figure is off by over a quarter of that.
            recovered = np.maximum(self._mean[rows] - z + shortfall, 0)
            least = np.array([table.z[0] for table in self._tables])[rows]
            excess = np.where(np.abs(recovered - excess) > self.error * (z - least) / 4, recovered, excess)
        return cdf, shortfall, excess, before

    def mean_of_minimum(self, rows: Array) -> Array:
        return np.array([self._tables[row].mean_of_minimum() for row in rows])

    def _check_tail(self, p: Array) -> None:
        if ((p > 0) & (p < self.error / 20)).any():
            warnings.warn(
                f"a tail of {p[p > 0].min():.2g} is beyond what draws with error {self.error:.2g} resolve; lower tol",
                AccuracyWarning,
                3,
            )


def point_mass(cost: Array) -> CostDistribution:
    tables = [Table(np.array([z, z]), np.array([0.0, 1.0])) for z in cost.ravel()]
    return TabulatedCost(tables, cost, np.zeros_like(cost), 0.0, "point mass: no noise reaches the cost")


def empirical_cost(costs: ArrayLike) -> CostDistribution:
    """The law of independent sampled costs, of shape `(draws,)` or `(S, draws)`, with the 99% DKW error."""
    ordered = np.sort(np.atleast_1d(validation.finite("costs", costs)), axis=-1)
    draws = ordered.shape[-1]
    p = np.repeat(np.arange(draws + 1) / draws, 2)[1:-1]
    tables = [Table(np.repeat(row, 2), p) for row in ordered.reshape(-1, draws)]
    return TabulatedCost(tables, ordered.mean(axis=-1), ordered.var(axis=-1), dkw(draws, 0.01), f"{draws:,} rollouts")
