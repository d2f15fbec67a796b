"""The figures that rollouts and logs share. They come from the law of the residuals, pooled over all states.

A residual is a cost less its law's centre, in a unit that follows the predicted spread. If the critic is right, the
realised residuals and the replicas' have the same pooled law, whatever the laws of the single states.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from distlqr.analytic.validation import Array
from distlqr.experiments.evaluation.findings import IQR_PER_SPREAD

from .resampling import Clusters, Sums

COVERAGES = (50, 90, 99)
LEAST_SEEN = 1 / 3  # the share of the returns that must be realised, and not supplied by the critic, for a pass
MEAN_OVER_RMS = np.sqrt(2 / np.pi)  # for normal errors

_COMMON_UNIT = 0.5  # the share of the mean spread that is added to each state's, so that no unit is near zero
_SLACK = 0.05  # in spreads. It is added to both sides of a ratio, since a point mass has no width or reach
_EDGE_LEVELS = special.expit(np.linspace(-6, 6, 25))
_EDGE_SAMPLE = 20_000


def units(spreads: Array, floor: float) -> Array:
    """Each residual's unit. It depends on the prediction alone, so weighting by it biases nothing."""
    return np.asarray(spreads + _COMMON_UNIT * spreads.mean() + floor)


def variation(costs: Array) -> float:
    """The mean distance from the median."""
    return float(np.abs(costs - np.median(costs)).mean())


def blur(residuals: Array) -> float:
    """How far a point mass may be off before it counts as a miss. It follows the noise, not the states' values."""
    return 0.01 * variation(residuals)


def least_spread(costs: Array, deterministic: bool) -> float:
    """The least spread that errors are measured against: rounding, or a share of the costs if they have no spread."""
    size = float(np.abs(costs).mean())
    return max(0.1 * max(variation(costs), 0.1 * size) if deterministic else 1e-6 * size, 1e-30)


@dataclass(frozen=True)
class Seen:
    """How much of the returns was realised. The rest was supplied by the critic, and cannot show its errors.

    `mean` is the share of a constant error that shows, and `spread` that of the predicted variance.
    """

    mean: float
    spread: float

    @classmethod
    def of(cls, discounts: Array, final_spreads: Array, spreads: Array, unit: Array) -> "Seen":
        supplied = np.mean((discounts * final_spreads / unit) ** 2)
        predicted = np.mean((spreads / unit) ** 2)
        spread = max(1 - supplied / predicted, 0) if predicted > 0 else 1
        return cls(float(np.mean((1 - discounts) / unit) / np.mean(1 / unit)), float(spread))


class Histogram:
    """The pooled law of the residuals in each resample, with an atom at the mean of each bin."""

    def __init__(self, sums: Sums) -> None:
        self._counts = sums["counts"]
        self._totals = sums["residuals"]
        self._counts_so_far = np.cumsum(self._counts, axis=1)
        self._totals_so_far = np.cumsum(self._totals, axis=1)
        self._rows = self._counts_so_far[:, -1]

    def mean_between(self, low: float, high: float) -> Array:
        """The mean over a band of levels."""
        return np.asarray((self._up_to(high) - self._up_to(low)) / (high - low))

    def spread(self) -> Array:
        return np.asarray(np.maximum(self.mean_between(0.5, 1) - self.mean_between(0, 0.5), 0) / 2)

    def width(self) -> Array:
        """From the mean of the lower half to that of the upper half, without the outer 5% of either side."""
        return np.asarray(np.maximum(self.mean_between(0.5, 0.95) - self.mean_between(0.05, 0.5), 0))

    def reach(self, level: float) -> Array:
        """From the mean of the middle half to the CVaR. A median would jump between two modes."""
        return np.asarray(np.maximum(self.mean_between(level, 1) - self.mean_between(0.25, 0.75), 0))

    def _up_to(self, level: float) -> Array:
        """The integral of the quantile function up to `level`."""
        wanted = level * self._rows
        cell = np.arange(len(wanted)), (self._counts_so_far >= wanted[:, None]).argmax(axis=1)
        quantile = self._totals[cell] / np.where(self._counts[cell] > 0, self._counts[cell], 1)
        return np.asarray((self._totals_so_far[cell] - (self._counts_so_far[cell] - wanted) * quantile) / self._rows)


class Residuals:
    """Sums the residuals of the costs or of a replica, and turns two such sums into figures.

    `realised` and `predicted` are residuals of both kinds, which place the bins. `floor` is in the residuals' units.
    """

    def __init__(
        self, realised: Array, predicted: Array, clusters: Clusters, floor: float, seen: Seen, level: float
    ) -> None:
        samples = [each.ravel()[:: each.size // _EDGE_SAMPLE * 2 + 1] for each in (realised, predicted)]
        edges = np.unique([np.quantile(sample, [*_EDGE_LEVELS, level]) for sample in samples])
        self._edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)  # or one bin could join two distant modes
        self._clusters = clusters
        self._floor = floor
        self._seen = seen
        self.spread_seen = max(seen.spread, LEAST_SEEN)
        self._level = level

    def sums(self, residuals: Array, errors: Array) -> Sums:
        """`errors` are the predicted means less the costs, in the residuals' units."""
        counts, totals = self._clusters.histogram(residuals, self._edges)
        return {
            "rows": self._clusters.rows,
            "errors": self._clusters.sum(errors),
            "counts": counts,
            "residuals": totals,
        }

    def figures(self, realised: Sums, predicted: Sums) -> dict[str, Array]:
        """The mean's bias, the logarithms of the two ratios, and the realised sizes that they rest on."""
        actual = Histogram(realised)
        claimed = Histogram(predicted)
        spread = actual.spread() + self._floor
        slack = _SLACK * spread + self._floor
        width = np.log((claimed.width() + slack) / (actual.width() + slack))
        iqr = IQR_PER_SPREAD * spread
        reach = actual.reach(self._level)
        padding = np.maximum(iqr - reach, slack)  # where the worst outcomes are all alike, the IQR is the yardstick
        tail = np.log((claimed.reach(self._level) + padding) / (reach + padding))
        by_width = np.clip(width, np.minimum(tail, 0), np.maximum(tail, 0))  # what a wrong width explains of it
        return {
            "mean_bias": realised["errors"] / realised["rows"] / iqr / max(self._seen.mean, LEAST_SEEN),
            "spread_ratio": width / self.spread_seen,
            "tail_ratio": (tail - by_width) / self.spread_seen,
            "spread": spread,
            "iqr": iqr,
        }


def coverage_sums(levels: Array, clusters: Clusters) -> Array:
    """For each group and each of `COVERAGES`, how many costs lay inside that central interval of their law."""
    return np.column_stack([clusters.sum(np.abs(levels - 0.5) <= percent / 200) for percent in COVERAGES])


def coverage_figures(realised: Sums) -> dict[str, Array]:
    return {f"coverage_{percent}": realised["covered"][:, i] / realised["rows"] for i, percent in enumerate(COVERAGES)}
