import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from distlqr.analytic.atoms import Atoms, midpoints
from distlqr.analytic.projections import categorical_projection, normal_projection, quantile_projection, strata_means


@pytest.mark.parametrize("kappa", [0.1, 1, 20])
def test_huber_quantiles_minimise_the_quantile_huber_loss(kappa, rng):
    law = Atoms.of(rng.normal(0, 2, 5), rng.dirichlet(np.ones(5)))

    def loss(quantile, level):
        errors = law.values - quantile
        huber = np.where(np.abs(errors) < kappa, errors**2 / 2, kappa * (np.abs(errors) - kappa / 2))
        return law.weights @ (np.abs(level - (errors < 0)) * huber)

    expected = [minimize_scalar(loss, args=(level,), bounds=(-9, 9)).x for level in midpoints(7)]
    assert quantile_projection(law, 7, kappa).values == pytest.approx(expected, abs=1e-4)


def test_projections_by_hand():
    law = Atoms.of([2.5, 0.0, 9.0], [0.25, 0.5, 0.25])
    projected = categorical_projection(law, np.array([0.0, 1, 2, 4]))
    assert projected.values.tolist() == [0, 2, 4]
    assert projected.weights == pytest.approx([0.5, 0.1875, 0.3125])
    assert quantile_projection(law, 4).values.tolist() == [0, 0, 2.5, 9]
    assert strata_means(law, 2) == pytest.approx([0, 5.75])
    normal = normal_projection(law, 9)
    assert (normal.mean, normal.std) == pytest.approx((law.mean, law.std))


@pytest.mark.parametrize("equal", [True, False])
def test_a_batch_and_its_rows_match_the_samples_that_they_stand_for(rng, equal):
    values = rng.integers(-4, 5, (30, 10)).astype(float)
    counts = np.full(values.shape, 4) if equal else rng.multinomial(40, [0.1] * 10, 30)
    samples = np.sort([np.repeat(*row) for row in zip(values, counts, strict=True)])
    levels, costs = rng.random((30, 5)), rng.integers(-5, 6, (30, 5))
    batch = Atoms.of(values, counts / 40)
    for laws, rows in ((batch, slice(None)), (batch[7], 7)):
        sample, gaps = samples[rows], costs[rows][..., None] - samples[rows][..., None, :]
        assert laws.mean == pytest.approx(sample.mean(axis=-1))
        assert laws.std == pytest.approx(sample.std(axis=-1))
        assert laws.cvar(0.9) == pytest.approx(sample[..., 36:].mean(axis=-1))
        assert laws.quantiles(levels[rows]) == pytest.approx(
            np.take_along_axis(sample, (40 * levels[rows]).astype(int), -1)
        )
        assert laws.cdf(costs[rows]) == pytest.approx((gaps >= 0).mean(axis=-1))
        assert laws.shortfall(costs[rows]) == pytest.approx(gaps.clip(0).mean(axis=-1))
