"""The moments of a SciPy distribution, checked against its tails.

SciPy's formulas can give a finite number for a moment that is infinite, or NaN for one that is not.
"""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit

from distlqr.analytic.validation import Array

from .scipy_draws import Quantile, continuous_table, is_discrete, is_frozen, overrides

_ORDERS = np.arange(1, 5)
_FAR = np.array([1e20, 1e28, 1e36])  # in interquartile ranges


def four_moments(law: Any, table: Quantile | None) -> Array:
    """The mean, variance, skew and excess kurtosis. Those that do not exist are inf or NaN."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        tail_index = _tail_index(law, table)
        if not is_discrete(law) and np.isinf(tail_index):
            # Without formulas, SciPy would integrate a quantile function that is itself a search.
            searched = is_frozen(law) and not overrides(law, "_ppf", "_stats", "_munp")
            if spline := table or (continuous_table(law) if searched else None):
                return _integrated(spline, lambda p: spline(1 - p))
        moments = _stated(law)
        mean, var, skew, kurtosis = moments
        impossible = np.array([False, var < 0, False, kurtosis < skew**2 - 2 - 1e-6 * (1 + skew**2)])
        infinite = np.logical_or.accumulate(np.isinf(moments) | (tail_index * (1 - 1e-6) <= _ORDERS))
        doubtful = np.logical_or.accumulate(np.isnan(moments) | impossible) & ~infinite
        if doubtful.any() and not is_discrete(law):
            quantiles = (law.ppf, law.isf) if is_frozen(law) else (law.icdf, law.iccdf)
            moments = np.where(doubtful, _integrated(*quantiles), moments)
        elif var != 0:
            infinite |= doubtful
    no_mean = mean if np.isinf(mean) else np.nan
    return np.where(infinite, [no_mean, np.inf, np.nan, np.inf], moments)


def _stated(law: Any) -> Array:
    """The four moments as SciPy gives them."""
    if is_frozen(law):
        return np.array(law.stats("mvsk"), float)
    return np.array([law.mean(), law.variance(), law.skewness(), law.kurtosis() - 3], float)


def _tail_index(law: Any, table: Quantile | None) -> float:
    """The `a` for which the heavier tail falls like `x^-a`, or inf. Only the moments of order below `a` exist."""
    quantile = table or (law.ppf if is_frozen(law) else law.icdf)
    log_density = law.logpmf if is_discrete(law) else law.logpdf
    low, middle, high = quantile(np.array([0.25, 0.5, 0.75]))
    index = np.inf
    for side, end in zip((-1, 1), law.support(), strict=True):
        if np.isinf(end):
            logs = log_density(middle + side * (high - low or 1.0) * _FAR)
            near, far = -np.diff(logs) / np.diff(np.log(_FAR)) - 1
            if near > 0 and abs(far / near - 1) < 1e-3:
                index = min(index, far)
    return index


def _integrated(below: Quantile, above: Quantile) -> Array:
    """The four moments by integrating the quantile function from each end; inf where the integral does not converge."""
    step = 0.01
    p = expit(-step * (np.arange(10_000) + 0.5))
    p = np.concatenate([p[::-1], p])
    x = np.concatenate([below(p[:10_000]), above(p[10_000:])])
    weights = (step * p * (1 - p))[np.isfinite(x)]
    x = x[np.isfinite(x)]
    mean = weights @ x
    terms = weights * (x - mean) ** _ORDERS[:, None]
    converged = np.abs(terms[:, [0, -1]]).max(axis=1) <= 1e-8 * np.abs(terms).sum(axis=1)
    _, var, third, fourth = terms.sum(axis=1)
    return np.where(converged, [mean, var, third / var**1.5, fourth / var**2 - 3], np.inf)
