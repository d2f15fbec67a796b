import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from distlqr.analytic.finite import DiscreteLaw, midpoints


@pytest.mark.parametrize("kappa", [0.1, 1, 20])
def test_huber_quantiles_minimise_the_quantile_huber_loss(kappa, rng):
    law = DiscreteLaw.of(rng.normal(0, 2, 5), rng.random(5))

    def loss(quantile, level):
        errors = law.values - quantile
        huber = np.where(np.abs(errors) < kappa, errors**2 / 2, kappa * (np.abs(errors) - kappa / 2))
        return law.weights @ (np.abs(level - (errors < 0)) * huber)

    expected = [minimize_scalar(loss, args=(level,), bounds=(-9, 9)).x for level in midpoints(7)]
    assert law.quantile_projection(7, kappa).values == pytest.approx(expected, abs=1e-4)


def test_projections_by_hand():
    law = DiscreteLaw.of([2.5, 0.0, 9.0], [1, 2, 1])
    projected = law.categorical_projection(np.array([0.0, 1, 2, 4]))
    assert projected.values.tolist() == [0, 2, 4]
    assert projected.weights == pytest.approx([0.5, 0.1875, 0.3125])
    assert law.quantile_projection(4).values.tolist() == [0, 0, 2.5, 9]
    assert law.strata_means(2) == pytest.approx([0, 5.75])
    assert law.without_top(0.375).weights == pytest.approx([0.8, 0.2, 0])
    normal = law.normal_projection(9)
    assert (normal.mean, normal.std) == pytest.approx((law.mean, law.std))
