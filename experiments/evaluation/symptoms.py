"""What the report card needs to know of a prediction. It is found where the truth is, and kept in the row."""

import numpy as np

from distlqr.analytic import score
from distlqr.analytic.atoms import Atoms, midpoints
from distlqr.analytic.validation import Array
from distlqr.experiments.settings import CVAR_LEVEL

from .assessment import Evaluation
from .findings import IQR_PER_SPREAD

_TOP_SHARE = 0.25
_QUARTILES = (0.7, 0.8)
_HALVES = (0.5, 1.0)
_SHAPE_QUERIES = 64  # enough for a mean of ratios, and exact quantiles take time


def symptoms(evaluation: Evaluation) -> dict[str, float]:
    """Figures that each isolate one way to be wrong, as means over the queries. `findings.py` puts them into words."""
    law = evaluation.law
    iqr = law.ppf(0.75) - law.ppf(0.25)
    if not iqr.all():  # a point mass holds the middle half of some laws
        iqr = np.where(iqr > 0, iqr, np.mean(law.std()) or 1.0)
    few = slice(_SHAPE_QUERIES)
    (width, tail), (exact_width, exact_tail) = map(_width_and_tail, _beside_the_truth(evaluation, few))
    spread = float(np.mean(width / np.where(exact_width > 0, exact_width, iqr[few])))
    costly, others = _by_cost(law.mean())
    relative_w1 = evaluation.w1 / iqr
    return {
        "mean_bias": float(np.mean(evaluation.mean_error / iqr)),
        "mean_miss": float(np.mean(np.abs(evaluation.mean_error) / iqr)),
        "spread_ratio": spread,
        "tail_ratio": float(np.mean(tail / exact_tail) / spread) if spread > 0 and exact_tail.all() else 1.0,
        "costly_w1_rel": float(relative_w1[costly].mean()),
        "other_w1_rel": float(relative_w1[others].mean()),
    }


def pooled_symptoms(evaluation: Evaluation) -> dict[str, float]:
    """`w1_vs_point`, and the same figures as `symptoms` in a form that holds for point masses.

    Each is a ratio of two means over the queries, since one query may have no spread at all. A width is the mean
    distance from the median, since half of a law may lie on one point. For a normal law the two forms agree.
    """
    law = evaluation.law
    point_w1 = score(law.median()[:, None], None, law).w1
    unit = point_w1.mean()
    found, exact = _beside_the_truth(evaluation, slice(None))
    width, tail = np.mean(_width_and_tail(found, _HALVES), axis=1)
    exact_width, exact_tail = np.mean(_width_and_tail(exact, _HALVES), axis=1)
    spread = float(width / (exact_width or 2 * unit))
    shifted = score(evaluation.values - evaluation.mean_error[:, None], evaluation.weights, law)
    costly, others = _by_cost(np.abs(law.mean()))
    return {
        "w1_vs_point": float(evaluation.w1.mean() / unit),
        "shape_w1_vs_point": float(shifted.w1.mean() / unit),
        "floor_w1_vs_point": float(evaluation.floor.w1.mean() / unit),
        "mean_bias": float(evaluation.mean_error.mean() / (IQR_PER_SPREAD * unit)),
        "mean_miss": float(np.abs(evaluation.mean_error).mean() / (IQR_PER_SPREAD * unit)),
        "spread_ratio": spread,
        "tail_ratio": float(tail / exact_tail / spread) if spread > 0 and exact_tail > 0 else 1.0,
        "costly_w1_vs_point": float(evaluation.w1[costly].mean() / (point_w1[costly].mean() or unit)),
        "other_w1_vs_point": float(evaluation.w1[others].mean() / (point_w1[others].mean() or unit)),
    }


SYMPTOMS = {"w1_rel": symptoms, "w1_vs_point": pooled_symptoms}  # by the score that they go with


def _by_cost(means: Array) -> tuple[Array, Array]:
    """Masks of the costliest queries, and of the others."""
    costly = means >= np.quantile(means, 1 - _TOP_SHARE)
    return costly, costly if costly.all() else ~costly


def _width_and_tail(atoms: Atoms, band: tuple[float, float] = _QUARTILES) -> tuple[Array, Array]:
    """For each row: how far a `band` of levels lies above its mirror image, and the worst 5% above the median."""
    width = atoms.mean_between(*band) - atoms.mean_between(1 - band[1], 1 - band[0])
    return width, atoms.cvar(CVAR_LEVEL) - atoms.mean_between(0.45, 0.55)


def _beside_the_truth(evaluation: Evaluation, rows: slice) -> tuple[Atoms, Atoms]:
    """Few atoms cut any tail off, so the reference is the truth at as many atoms."""
    exact = evaluation.law[rows].ppf(midpoints(evaluation.values.shape[1])[:, None]).T
    found = Atoms(evaluation.values[rows], evaluation.weights[rows])
    return found, Atoms(exact, np.full(exact.shape, 1 / exact.shape[1]))
