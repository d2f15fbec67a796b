import numpy as np
import pytest
from scipy.signal import lfilter

from distlqr.analytic import Empirical

WHITE, OTHER = np.random.default_rng(0).normal(size=(2, 4000))
SLOW = lfilter([0.14], [1, -0.99], OTHER)


@pytest.mark.parametrize(
    "log",
    [
        lfilter([1], [1, -0.8], WHITE[:100]),
        lfilter([1], [1, 0.5], WHITE),
        np.column_stack([OTHER, WHITE + np.roll(WHITE, 24)]),
        WHITE + 0.25 * SLOW,
        WHITE * np.exp(SLOW),
        np.repeat(WHITE[:800] > 2, 5),
    ],
    ids=["short", "alternating", "seasonal", "drift", "volatility", "bursts"],
)
def test_a_log_with_a_memory_warns(log):
    with pytest.warns(UserWarning, match="autocorrelated"):
        Empirical(log)


@pytest.mark.filterwarnings("error")
def test_independent_rows_and_lists_of_values_do_not():
    rng = np.random.default_rng(0)
    for size in np.repeat([3, 40, 1000], 10):
        Empirical(np.column_stack([rng.standard_cauchy(size), rng.random(size) < 0.01, np.zeros(size)]))
    Empirical(np.linspace(-1, 1, 500))
    Empirical(rng.permutation(SLOW))
