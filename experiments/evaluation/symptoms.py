"""What the report card needs to know of a prediction. It is found where the truth is, and kept in the row."""

import numpy as np

from distlqr.analytic.validation import Array
from distlqr.experiments.settings import CVAR_LEVEL

from .assessment import Evaluation

_TOP_SHARE = 0.25
_SHAPE_QUERIES = 64  # enough for a mean of ratios, and exact quantiles take time


def symptoms(evaluation: Evaluation) -> dict[str, float]:
    """Figures that each isolate one way to be wrong, as means over the queries. `findings.py` puts them into words."""
    law = evaluation.law
    atoms = evaluation.values.shape[1]
    iqr = law.ppf(0.75) - law.ppf(0.25)
    if not iqr.all():  # a point mass holds the middle half of some laws
        iqr = np.where(iqr > 0, iqr, np.mean(law.std()) or 1.0)
    # Few atoms cut any tail off, so the reference is the truth at as many atoms.
    few = slice(_SHAPE_QUERIES)
    exact = law[few].ppf((np.arange(atoms)[:, None] + 0.5) / atoms).T
    width, tail = _width_and_tail(evaluation.values[few], evaluation.weights[few])
    exact_width, exact_tail = _width_and_tail(exact, np.full(exact.shape, 1 / atoms))
    spread = float(np.mean(width / np.where(exact_width > 0, exact_width, iqr[few])))
    costly = law.mean() >= np.quantile(law.mean(), 1 - _TOP_SHARE)
    relative_w1 = evaluation.w1 / iqr
    return {
        "mean_bias": float(np.mean(evaluation.mean_error / iqr)),
        "mean_miss": float(np.mean(np.abs(evaluation.mean_error) / iqr)),
        "spread_ratio": spread,
        "tail_ratio": float(np.mean(tail / exact_tail) / spread) if spread > 0 and exact_tail.all() else 1.0,
        "costly_w1_rel": float(relative_w1[costly].mean()),
        "other_w1_rel": float(relative_w1[costly if costly.all() else ~costly].mean()),
    }


def _width_and_tail(values: Array, weights: Array) -> tuple[Array, Array]:
    """For each row, the interquartile range, and the reach from the median to the mean of the worst 5%."""
    order = np.argsort(values, axis=1)
    z = np.take_along_axis(values, order, axis=1)
    w = np.take_along_axis(weights, order, axis=1)
    top = np.cumsum(w, axis=1)

    def mean_between(low: float, high: float) -> Array:
        share = np.clip(top, low, high) - np.clip(top - w, low, high)
        return np.asarray((share * (z - z[:, :1])).sum(axis=1) / (high - low))

    # Means over bands of levels, since single quantiles jump from atom to atom.
    return mean_between(0.7, 0.8) - mean_between(0.2, 0.3), mean_between(CVAR_LEVEL, 1) - mean_between(0.45, 0.55)
