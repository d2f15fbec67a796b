"""Predictions that are built from the truth and leave something out. They show what a score is worth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from distlqr.analytic import CostDistribution
from distlqr.analytic.validation import Array

_LEVELS = (np.arange(256) + 0.5) / 256


class Control(NamedTuple):
    summary: str
    predict: Callable[[CostDistribution], Array]


def _blind(law: CostDistribution) -> Array:
    quantiles = law.ppf(_LEVELS[:, None]).T
    return np.tile(np.quantile(quantiles, _LEVELS), (len(quantiles), 1))


def _mean_only(law: CostDistribution) -> Array:
    return np.asarray(law.mean()[:, None])


def _one_shape(law: CostDistribution) -> Array:
    centred = law.ppf(_LEVELS[:, None]).T - _mean_only(law)
    return np.asarray(_mean_only(law) + centred.mean(axis=0))


def _normal(law: CostDistribution) -> Array:
    return np.asarray(_mean_only(law) + law.std()[:, None] * ndtri(_LEVELS))


CONTROLS = {
    "blind": Control("the pooled law of all queries", _blind),
    "mean-only": Control("the exact mean, with no spread", _mean_only),
    "one-shape": Control("the exact mean, plus one average shape", _one_shape),
    "normal": Control("a normal law with the exact mean and variance", _normal),
}


def control(name: str, law: CostDistribution) -> Array:
    """The atoms of one of `CONTROLS`, for each law of the batch."""
    return CONTROLS[name].predict(law)
