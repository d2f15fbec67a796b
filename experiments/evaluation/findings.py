"""The words for what is wrong with a prediction, the rules behind them, and what to try."""

from collections.abc import Mapping
from typing import Any

Figures = Mapping[str, Any]

IQR_PER_SPREAD = 1.69  # a normal law's interquartile range over its mean distance from the median
MEAN_TOLERANCE = 0.08  # in true interquartile ranges
SPREAD_TOLERANCE = 0.1
LEAST_TAIL_RATIO = 0.87
_LIKE_NORMAL = 0.95
_LARGE_FACTOR = 3.0
_LARGE_GAP = 0.1

RULES = {
    "mean too low": f"on average the mean is more than {MEAN_TOLERANCE} interquartile ranges under the true one",
    "mean too high": "the same, over it",
    "mean unsteady": f"neither, but it misses by more than {2 * MEAN_TOLERANCE} of them on average",
    "too narrow": f"the interquartile range is under {1 - SPREAD_TOLERANCE} of the true one",
    "too wide": f"it is over {1 + SPREAD_TOLERANCE} of the true one",
    "tail cut off": (
        f"for its width, the reach from the median to the mean of the worst 5% is under {LEAST_TAIL_RATIO} of what "
        "the truth has with as many atoms"
    ),
    "no better than a normal law": f"the score is at least {_LIKE_NORMAL} of the normal control's",
    "fails when costs are large": (
        f"the score is over {_LARGE_FACTOR:g} times, and {_LARGE_GAP} more than, the same critic's on smaller costs: "
        "on units against basic, or on a task's costliest quarter of queries against the rest"
    ),
}
_BIASED = (
    "mend a wrong width first, since it can move the mean; train for longer; check gamma, and that the target "
    "bootstraps through a time limit but not past a terminal state"
)
REMEDIES = {
    "mean too low": _BIASED,
    "mean too high": _BIASED,
    "mean unsteady": "let the learning rate fall to zero, and use larger batches or a larger network",
    "too narrow": (
        "use the plain quantile loss in place of the Huber loss, or multiply the rewards until their spread is far "
        "above its threshold; back up the next distribution, and not its mean"
    ),
    "too wide": (
        "use a finer support or more atoms, and standardise the inputs: a critic takes its own errors for noise"
    ),
    "tail cut off": "widen the support, or use more quantiles and drop none; a normal law has no long tail to give",
    "no better than a normal law": "mend the other findings; then use a head that can show skew and several modes",
    "fails when costs are large": (
        "standardise inputs and costs from the data, and keep supports, clips and thresholds in those units"
    ),
}


def findings(
    row: Figures, normal: float | None, smaller_units: float | None = None, score: str = "w1_rel"
) -> list[str]:
    """What is wrong on one task. `normal` is that control's `score`, and `smaller_units` the critic's on `basic`."""
    large = _much_worse(row[f"costly_{score}"], row[f"other_{score}"])
    holds = {
        "mean too low": row["mean_bias"] < -MEAN_TOLERANCE,
        "mean too high": row["mean_bias"] > MEAN_TOLERANCE,
        "mean unsteady": abs(row["mean_bias"]) <= MEAN_TOLERANCE and row["mean_miss"] > 2 * MEAN_TOLERANCE,
        "too narrow": row["spread_ratio"] < 1 - SPREAD_TOLERANCE,
        "too wide": row["spread_ratio"] > 1 + SPREAD_TOLERANCE,
        "tail cut off": row["tail_ratio"] < LEAST_TAIL_RATIO,
        "no better than a normal law": normal is not None and row[score] >= _LIKE_NORMAL * normal,
        "fails when costs are large": large or (smaller_units is not None and _much_worse(row[score], smaller_units)),
    }
    return [words for words in RULES if holds[words]]


def _much_worse(score: float, reference: float) -> bool:
    return score > _LARGE_FACTOR * reference and score > reference + _LARGE_GAP
