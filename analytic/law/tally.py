"""Streaming counts of one state's drawn costs, and how far the resulting CDF can be trusted."""

import numpy as np

from distlqr.analytic.validation import EPS, Array

from .tabulated import Table

SCRAMBLES = 32  # independent scramblings of the Sobol points, whose spread measures the sampling error
_MEAN_TOLERANCE = 7  # standard errors


class Tally:
    """Counts of draws at or below each knot, for each scramble. The knots are quantiles of a pilot run."""

    def __init__(self, pilot: Array, cells: int) -> None:
        pilot = np.sort(pilot)
        # Cells shrink towards both ends, where the CDF bends most.
        ranks = np.unique(np.round((len(pilot) - 1) * np.sin(np.linspace(0, np.pi / 2, cells)) ** 2).astype(int))
        knots = pilot[ranks]
        slack = 16 * EPS * np.abs(knots)
        atom = pilot.searchsorted(knots + slack, "right") - pilot.searchsorted(knots - slack) > 1
        self._bins = None if atom.any() else _Bins.fitting(pilot, ranks, cells)
        if self._bins is None:
            # An atom gets a second knot just below it, so that its jump is not spread over a cell.
            self._knots = np.unique(np.concatenate([knots + slack * atom, (knots - slack)[atom] - 1e-300]))
        else:
            self._knots = self._bins.knots
        self._counts = np.zeros((SCRAMBLES, len(self._knots)), np.int32)
        self._draws = 0
        self._least = self._knots[0]
        self._excess = 0.0  # the sum of the draws' distances above the last knot
        self._sums = np.zeros(SCRAMBLES)

    def add(self, scramble: int, costs: Array) -> None:
        """Count `costs`, which is overwritten."""
        self._draws += len(costs)
        self._sums[scramble] += costs.sum()
        self._least = min(self._least, costs.min())
        self._excess += (costs[costs > self._knots[-1]] - self._knots[-1]).sum()
        if self._bins is None:
            costs.sort()
            self._counts[scramble] += costs.searchsorted(self._knots, "right")
        else:
            self._counts[scramble] += self._bins.count(costs)

    def sampling_error(self) -> float:
        """The sampling error at 99%, from how far each scramble's CDF strays from the pooled one.

        The 99% point of such a largest gap is its mean plus 2.9 deviations, for a continuous law and for a
        single atom alike. Taking 3.4 allows for estimating both from the scrambles. Five draws are the
        least: an event that rare can be missed altogether.
        """
        gaps = np.abs(self._counts - self._counts.mean(axis=0)).max(axis=1)
        return float(max((gaps.mean() + 3.4 * gaps.std(ddof=1)) * SCRAMBLES / np.sqrt(SCRAMBLES - 1), 5) / self._draws)

    def interpolation_error(self) -> float:
        """The interpolation error, from how well every other knot is predicted by its neighbours.

        Atoms can hide between knots. Where the pilot met any, it is the whole mass of the fullest cell.
        """
        z = self._knots
        total = self._counts.sum(axis=0)
        jumps = np.diff(z) <= 64 * EPS * np.abs(z[1:]) + 2e-300
        gaps = np.diff(total)[~jumps] if jumps.any() else np.abs(np.interp(z, z[::2], total[::2]) - total)
        return float(gaps.max(initial=0) / self._draws)

    def inconsistent_mean(self, mean: float, var: float) -> float | None:
        """The draws' mean, if chance cannot explain its distance from the exact `mean`.

        Without a variance the draws usually miss much of the mean, so only an excess counts.
        """
        means = self._sums * SCRAMBLES / self._draws
        gap = means.mean() - mean
        error = means.std(ddof=1) / np.sqrt(SCRAMBLES)
        if np.isfinite(var):
            gap = abs(gap)
            error = max(error, np.sqrt(var / self._draws))
        return float(means.mean()) if gap > _MEAN_TOLERANCE * error + 1e-9 * mean else None

    def table(self) -> Table:
        total = self._counts.sum(axis=0)
        # The last cell is as long as it must be to keep the mean of the draws above the last knot.
        top = self._knots[-1] + 2 * self._excess / max(self._draws - total[-1], 1)
        z = np.maximum(np.concatenate([[self._least], self._knots, [top]]), 0)
        return Table(z, np.concatenate([[0], total / self._draws, [1]]))


class _Bins:
    """Counting without a sort: the leading bits of a positive float are the index of its bin on a logarithmic scale."""

    def __init__(self, knots: Array, origin: float, cells: int) -> None:
        self._origin = origin
        self._shift = 52 - int(np.log2(2.1 * cells))
        keys = np.unique((knots - origin).view(np.int64) >> self._shift)
        self._first = keys[0]
        self._ends = keys - keys[0]
        self.knots = origin + ((keys + 1) << self._shift).view(np.float64)

    @classmethod
    def fitting(cls, pilot: Array, ranks: Array, cells: int) -> "_Bins | None":
        """Bins whose edges lie next to the pilot's quantiles, or None if the law is too peaked for them."""
        bins = cls(pilot[ranks], pilot[0] - (pilot[len(pilot) // 2] - pilot[0]) / 4, cells)
        counts = np.diff(pilot.searchsorted(bins.knots), prepend=0)
        # `interpolation_error` cannot see below the first knot, so a density with a pole there must be sorted.
        fine = counts[0] <= 4 and counts.max() < 4 * len(pilot) / cells
        return bins if fine and bins._ends[-1] < 128 * cells else None

    def count(self, costs: Array) -> Array:
        """The number of `costs` below each knot. `costs` is overwritten."""
        costs -= self._origin
        keys = costs.view(np.int64)
        keys >>= self._shift
        keys -= self._first
        keys.clip(0, self._ends[-1] + 1, out=keys)
        return np.asarray(np.bincount(keys, minlength=self._ends[-1] + 1).cumsum()[self._ends])
