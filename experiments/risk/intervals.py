"""Intervals for the figures of a law, from independent draws of the cost.

The true CDF at the sorted draws is a sorted uniform sample, whatever the law. So the `n + 1` stretches between the
draws have Dirichlet masses. Moving each stretch's mass to its upper end gives a law that is too costly, and to its
lower end one that is too cheap. For a quantile or a probability that gives the exact binomial interval. For a mean or a
CVaR it is Gaffke's bound, which needs the two outer ends. Here they are guessed from the outermost draws.

With true bounds for those ends, Theorem 5's band on the CDF takes the place of the random masses. That is guaranteed.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import stats

from distlqr.analytic.atoms import Atoms
from distlqr.analytic.law import dkw
from distlqr.analytic.validation import Array

RISK = 0.05  # that an interval misses
_FEWEST_IN_TAIL = 20
_FEWEST = 30
_OUTERMOST = 10  # an end lies some mean excesses of this many draws beyond the last one:
_MOST_EXCESSES = 5.0  # at most this many,
_EXCESSES_BY_TAIL = 70.0  # and this many over the number of draws in the tail
_MASS_DRAWS = 4000
_CELL_GROWTH = 1.1  # stretches are joined in cells that grow by this factor from either end, and from the level


@dataclass(frozen=True)
class RiskEstimate:
    """A figure with its 95% interval. An end is infinite if the episodes are `too_few` to place it."""

    value: float
    low: float
    high: float
    _episodes: int = 0
    _fewest: int = 0

    @property
    def too_few(self) -> bool:
        return not math.isfinite(self.high - self.low)

    def episodes_needed(self, precision: float) -> int:
        """About how many episodes give an interval of plus or minus `precision`. If `too_few`, how many give any."""
        if not precision > 0:
            raise ValueError(f"precision must be a positive number, found {precision}")
        ratio = 0 if self.too_few else (self.high - self.low) / 2 / precision
        return max(math.ceil(self._episodes * ratio**2), self._fewest)

    def negated(self) -> "RiskEstimate":
        return RiskEstimate(0.0 - self.value, 0.0 - self.high, 0.0 - self.low, self._episodes, self._fewest)

    def __repr__(self) -> str:
        return f"RiskEstimate(value={self.value:.6g}, low={self.low:.6g}, high={self.high:.6g})"


def quantile(draws: Array, level: float, bounds: tuple[float, float]) -> RiskEstimate:
    """`draws` are sorted, here and below. `bounds` may be infinite."""
    count = len(draws)
    ends = np.concatenate([bounds[:1], draws, bounds[1:]])
    low, high = stats.binom.ppf([RISK / 2, 1 - RISK / 2], count, level).astype(int)
    fewest = math.ceil(math.log(RISK / 2) / math.log(max(level, 1 - level)))
    value = draws[max(math.ceil(level * count - 1e-9) - 1, 0)]
    return RiskEstimate(float(value), float(ends[low]), float(ends[high + 1]), count, fewest)


def chance(hits: int, count: int) -> RiskEstimate:
    """Clopper and Pearson's interval."""
    low = stats.beta.ppf(RISK / 2, hits, count - hits + 1) if hits else 0.0
    high = stats.beta.isf(RISK / 2, hits + 1, count - hits) if hits < count else 1.0
    return RiskEstimate(hits / count, float(low), float(high), count, 1)


def cvar(draws: Array, level: float, bounds: tuple[float, float], risk: float = RISK) -> RiskEstimate:
    """The mean above the `level` quantile. Level 0 is the mean."""
    count = len(draws)
    value = float(Atoms.of(draws).cvar(level))
    if np.isfinite(bounds).all():
        band = dkw(count, risk) * np.array([[1], [-1]])
        weights = np.diff((np.arange(count + 1) / count + band).clip(0, 1), prepend=0, append=1)
        values = np.concatenate([bounds[:1], draws, bounds[1:]])
        low, high = Atoms(np.array([values, values]), weights).cvar(level)
        return RiskEstimate(value, float(low), float(high), count, 1)
    fewest = max(math.ceil(_FEWEST_IN_TAIL / (1 - level) - 1e-6), _FEWEST)
    if count < fewest:
        return RiskEstimate(value, -np.inf, np.inf, count, fewest)

    excesses = min(_EXCESSES_BY_TAIL / (count * min(1 - level, 0.05)), _MOST_EXCESSES)
    lowest = draws[0] - excesses * np.mean(draws[_OUTERMOST] - draws[:_OUTERMOST])
    highest = draws[-1] + excesses * np.mean(draws[-_OUTERMOST:] - draws[-_OUTERMOST - 1])
    ends = np.concatenate([[lowest], draws, [highest]]).clip(*bounds) - value
    edges, shares = _tail_shares(count, level)
    cheap, costly = (shares @ (np.add.reduceat(each, edges[:-1]) / np.diff(edges)) for each in (ends[:-1], ends[1:]))
    low = value + min(np.quantile(cheap, risk / 2), 0)
    high = value + max(np.quantile(costly, 1 - risk / 2), 0)
    return RiskEstimate(value, float(low), float(high), count, fewest)


@lru_cache(8)
def _tail_shares(count: int, level: float) -> tuple[Array, Array]:
    """The edges of the cells, and draws of each cell's share of the mass above `level`."""
    steps = np.cumsum(_CELL_GROWTH ** np.arange(math.log(count + 1, _CELL_GROWTH))).astype(int)
    middle = round(level * count)
    edges = np.concatenate([[0, count + 1], steps, count + 1 - steps, middle - steps, middle + steps])
    edges = np.unique(edges.clip(0, count + 1))
    masses = np.random.default_rng(0).dirichlet(np.diff(edges), _MASS_DRAWS)
    return edges, np.diff(masses.cumsum(axis=1).clip(level, 1), prepend=level) / (1 - level)
