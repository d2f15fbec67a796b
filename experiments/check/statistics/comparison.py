"""What a comparison of predictions with realised costs found."""

from dataclasses import dataclass

import numpy as np

from distlqr.analytic.validation import Array
from distlqr.experiments.settings import CVAR_LEVEL

from .resampling import Estimate
from .residuals import COVERAGES, Seen

CALIBRATION_LEVELS = np.linspace(0, 1, 101)
QUANTILE_LEVELS = (np.arange(200) + 0.5) / 200
TESTED = ("mean_bias", "mean_miss", "spread_ratio", "spread_miss", "tail_ratio", "cvar_bias", "shape_gap")


@dataclass(frozen=True)
class Example:
    """Equally likely costs at one state, or over a group of steps: as predicted, and as realised."""

    predicted: Array
    realised: Array


@dataclass(frozen=True)
class Comparison:
    """A critic beside realised costs, before any judgement.

    Attributes
    ----------
    estimates
        Those in `TESTED` are zero for a right critic, so the ratios are held as their logarithms.
    clusters
        The number of independent queries or episodes, which is lower if a few episodes hold most steps.
    deterministic
        Whether the costs showed no spread.
    floor
        The least spread that errors were measured against.
    top_level
        The highest level that the critic's atoms stand for.
    calibration
        The share of the costs below each of `CALIBRATION_LEVELS` of their predicted law.
    examples
        At the best, the median and the worst state.
    mirrored
        Whether the predictions would fit far better in the other sign.
    level, outcomes
        The CVaR's level, and about how many independent returns the data hold.
    if_deterministic
        Where episodes cannot tell noise from the critic's own errors: the comparison if there is no noise.
    """

    estimates: dict[str, Estimate]
    clusters: float
    seen: Seen
    deterministic: bool
    floor: float
    top_level: float
    predicted_mean: float
    predicted_cvar: float
    calibration: Array
    examples: dict[str, Example]
    mirrored: bool
    level: float = CVAR_LEVEL
    outcomes: float = np.inf
    if_deterministic: "Comparison | None" = None

    @classmethod
    def of_nothing(cls, level: float) -> "Comparison":
        """For data that show no return at all."""
        names = (*TESTED, *(f"coverage_{percent}" for percent in COVERAGES), "mean", "cvar")
        unknown = dict.fromkeys(names, Estimate(np.nan, -np.inf, np.inf))
        return cls(unknown, 0, Seen(1, 1), False, 0, 1, np.nan, np.nan, np.nan * CALIBRATION_LEVELS, {}, False, level)


def calibration(levels: Array) -> Array:
    counts = np.histogram(levels, CALIBRATION_LEVELS)[0]
    return np.asarray(np.append(0, np.cumsum(counts)) / levels.size)


def mirrored(means: Array, costs: Array) -> bool:
    return bool(np.abs(means + costs).mean() < 0.5 * np.abs(means - costs).mean())
