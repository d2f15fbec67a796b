"""Tell from TD residuals whether targets must be long.

A target treats the first steps' cost and what follows as independent, given the observation between them. That holds
for a Markov state, whose TD residuals are uncorrelated. Where they are correlated, short targets get the spread wrong.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .transitions import Transitions

_LEAST_STRETCHES = 50
_NEGLIGIBLE = 0.03  # the discount after the longest target
_NOTABLE = 0.25  # the share of the variance that short targets must miss
_STANDARD_ERRORS = 4.0  # and how surely


def target_length(data: Transitions, gamma: float, usual: int, residuals: Callable[[], Array]) -> int:
    """`usual` steps, or nearly the whole horizon if the one-step `residuals` of `data` are correlated beyond those."""
    to_go = data.steps_to_go()
    longest = int(min(np.ceil(np.log(_NEGLIGIBLE) / np.log(max(gamma, _NEGLIGIBLE))), np.quantile(to_go, 0.9)))
    # Stretches that do not overlap, so that their errors are nearly independent.
    starts = np.flatnonzero(to_go % longest == 0)
    if longest <= usual or len(starts) < _LEAST_STRETCHES:
        return usual
    terms = residuals()[starts[:, None] + np.arange(longest)] * gamma ** np.arange(longest)
    assumed = np.square(np.add.reduceat(terms, np.arange(0, longest, usual), axis=1)).sum(axis=1)
    missed = np.square(terms.sum(axis=1)) - assumed
    doubt = _STANDARD_ERRORS * missed.std() / np.sqrt(len(missed))
    return longest if abs(missed.mean()) > max(_NOTABLE * assumed.mean(), doubt) else usual
