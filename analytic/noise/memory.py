"""A test of whether the rows of a log depend on earlier rows."""

import numpy as np
from scipy.special import ndtri

from distlqr.analytic.validation import Array

_FALSE_ALARMS = 1e-3  # about how often independent rows fail
_LEAST_CORRELATION = 0.05  # a long log shows smaller ones too, which hardly move the risk
_BLOCKS = (1, 8, 64)  # rows that are averaged, which brings out a slow drift beneath fast noise
_LAGS = 32
_LEAST_ROWS = 16


def find_memory(samples: Array) -> str | None:
    """Words for an autocorrelation in any column's values or sizes, or None if chance explains them all.

    The test is on ranks, so heavy tails do not disturb it. A sorted column is a list of values and no log.
    """
    for column, values in enumerate(samples.T, 1):
        steps = np.diff(values)
        if (steps >= 0).all() or (steps <= 0).all():
            continue
        for kind, series in (("values", values), ("sizes", np.abs(values - np.median(values)))):
            ordered = np.sort(series)
            ranks = ordered.searchsorted(series, "left") + ordered.searchsorted(series, "right")
            for block in _BLOCKS:
                means = ranks[: len(ranks) // block * block].reshape(-1, block).mean(axis=1)
                if found := _correlated_lag(means, _FALSE_ALARMS / (2 * len(_BLOCKS) * samples.shape[1])):
                    lag, correlation = found
                    averaged = "" if block == 1 else f", averaged over {block} rows,"
                    return (
                        f"the {kind} of column {column}{averaged} have a rank correlation of {correlation:.2f} "
                        f"at a lag of {lag * block}"
                    )
    return None


def _correlated_lag(series: Array, chance: float) -> tuple[int, float] | None:
    """The first lag whose correlation is beyond `chance`, and that correlation."""
    if len(series) < _LEAST_ROWS:
        return None
    x = series - series.mean()
    squares = x * x
    for lag in range(1, min(_LAGS, len(x) // 4) + 1):
        total = x[lag:] @ x[:-lag]
        # The second estimate keeps a chance meeting of two rare spikes from counting as evidence.
        variance = max(len(x) * squares.mean() ** 2, squares[lag:] @ squares[:-lag])
        deviations = -ndtri(chance / (2 * lag * (lag + 1)))  # these shares of the chance sum to one
        if abs(total) > max(deviations * np.sqrt(variance), _LEAST_CORRELATION * squares.sum()):
            return lag, float(total / squares.sum())
    return None
