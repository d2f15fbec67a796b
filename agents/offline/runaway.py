"""Tell from the transitions alone that a fit has run away, and predicts costs that they cannot give."""

from collections.abc import Callable

import numpy as np

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.returns import least_return

_ROWS = 512
_LEAST_MARGIN = 5.0  # deviations of the returns; an untrained critic stays within it
_MOST_EXCESS = 0.02  # of that deviation
_TOO_WIDE = 3.0


def runaway(
    predict: Callable[[Array], tuple[Array, Array]],
    inputs: Array,
    costs: Array,
    discounts: Array,
    next_inputs: Array,
    returns: Array,
) -> str | None:
    """What shows that the fit has run away, if anything does. `returns` are the behaviour's, and need only be rough.

    Both tests leave much room, so that a critic that is merely inaccurate, or untrained, is not accused.
    """
    rows = np.random.default_rng(0).permutation(len(costs))[:_ROWS]
    values, weights = predict(inputs[rows])
    unit = _deviation(returns)

    lowest = least_return(costs, discounts)
    highest = -least_return(-costs, discounts)
    margin = max(np.ptp(returns), _LEAST_MARGIN * unit)
    excess = np.abs(values - values.clip(lowest - margin, highest + margin))
    if (weights * excess).sum(axis=1).mean() > _MOST_EXCESS * unit:
        return (
            f"it predicts costs as far out as {values.flat[excess.argmax()]:.4g}, and no return that is made of the "
            f"given steps lies outside {lowest:.4g} to {highest + 0.0:.4g}"
        )

    means = (weights * values).sum(axis=1)
    deviation = np.sqrt((weights * (values - means[:, None]) ** 2).sum(axis=1).mean())
    if deviation <= _TOO_WIDE * unit:
        return None
    # The policy may be riskier than the behaviour, but its variance is the discounted sum of squared TD errors.
    next_values, next_weights = predict(next_inputs[rows])
    next_means = (next_weights * next_values).sum(axis=1)
    residuals = costs[rows] + discounts[rows] * next_means - means
    explained = max(np.sqrt(np.mean(residuals**2) / max(1 - np.mean(discounts**2), 1e-9)), unit)
    if deviation <= _TOO_WIDE * explained:
        return None
    return (
        f"its laws have a standard deviation of {deviation:.4g}, and neither the given returns nor its own TD errors "
        f"account for more than {explained:.4g}"
    )


def _deviation(returns: Array) -> float:
    """Constant returns have none, so their size stands in for it."""
    size = float(np.abs(returns).max())
    return float(returns.std()) if returns.std() > 1e-6 * size else size / 10 or 1.0
