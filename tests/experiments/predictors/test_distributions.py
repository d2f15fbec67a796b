import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats
from torch import distributions as D

from distlqr.experiments import evaluate
from distlqr.experiments.predictors import read_atoms

LOC, SCALE = torch.tensor([3.0, 20.0]), torch.tensor([1.0, 4.0])
SHARES, OFFSETS = [0.7, 0.28, 0.02], [0.0, 5.0, 300.0]


def mixture(i):
    parts = [stats.Normal(mu=LOC[i].item() + offset, sigma=SCALE[i].item()) for offset in OFFSETS]
    return stats.Mixture(parts, weights=SHARES)


def torch_mixture():
    means = LOC[:, None] + torch.tensor(OFFSETS)
    return D.MixtureSameFamily(D.Categorical(torch.tensor([SHARES] * 2)), D.Normal(means, SCALE[:, None]))


CASES = {
    "normal": (lambda: D.Normal(LOC.clone().requires_grad_(), SCALE), lambda i: stats.norm(LOC[i], SCALE[i])),
    "column": (
        lambda: D.Independent(D.Laplace(LOC[:, None], SCALE[:, None]), 1),
        lambda i: stats.laplace(LOC[i], SCALE[i]),
    ),
    "heavy": (lambda: D.StudentT(3.0, LOC, SCALE), lambda i: stats.t(3, LOC[i], SCALE[i])),
    "log-normal": (lambda: D.LogNormal(LOC / 10, 1.0), lambda i: stats.lognorm(1, scale=np.exp(LOC[i].item() / 10))),
    "mirrored": (
        lambda: D.TransformedDistribution(D.Gamma(SCALE, 1.0), D.AffineTransform(LOC, -1.0)),
        lambda i: LOC[i].item() - stats.make_distribution(stats.gamma)(a=SCALE[i].item()),
    ),
    "drawn": (lambda: D.Beta(SCALE, 2.0), lambda i: stats.beta(SCALE[i], 2)),
    "torch mixture": (torch_mixture, mixture),
    "shared components": (
        lambda: D.MixtureSameFamily(D.Categorical(torch.tensor([[0.25, 0.75], [0.75, 0.25]])), D.Normal(LOC, 1.0)),
        lambda i: stats.Mixture([stats.Normal(mu=m, sigma=1) for m in (3, 20)], weights=[0.25 + i / 2, 0.75 - i / 2]),
    ),
    "frozen": (lambda: stats.gamma(SCALE.numpy()), lambda i: stats.gamma(SCALE[i])),
    "new style": (lambda: stats.Normal(mu=LOC.numpy(), sigma=SCALE.numpy()), lambda i: stats.norm(LOC[i], SCALE[i])),
    "list of mixtures": (lambda: [mixture(0), mixture(1)], mixture),
}


@pytest.mark.parametrize("name", CASES)
def test_reading_a_distribution_adds_little(name):
    """W1 between the atoms and the law, by integrating the gap between their CDFs."""
    batch, single = CASES[name]
    atoms = read_atoms(batch(), 2)
    values, weights = atoms.values, atoms.weights
    assert values.shape == (2, 1024)
    for i in range(2):
        law = single(i)
        quantile = getattr(law, "ppf", None) or law.icdf
        low, lower, upper, high = quantile(np.array([1e-9, 0.25, 0.75, 1 - 1e-9]))
        z = np.unique(
            np.concatenate(
                [np.linspace(low, high, 20_000), np.interp(np.arange(0, 1023, 0.05), range(1024), values[i])]
            )
        )
        middle = (z[1:] + z[:-1]) / 2
        own = np.append(0, np.cumsum(weights[i]))[values[i].searchsorted(middle)]
        assert np.abs(own - law.cdf(middle)) @ np.diff(z) / (upper - lower) < 0.005


def test_a_distribution_of_returns_is_scored_like_its_quantiles():
    mean, std = np.array([3.0, 4.0]), np.array([1.0, 2.0])
    dense = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, mean[:, None], std[:, None])
    found = evaluate(lambda x: D.Normal(-torch.tensor(mean), torch.tensor(std)), "scalar", states=2, rewards=True)
    assert_allclose(found.w1_rel, evaluate(lambda x: dense, "scalar", states=2).w1_rel, atol=2e-3)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda: D.Normal(torch.zeros(3), 1.0), r"batch shape \(2,\)"),
        (lambda: stats.norm(0, 1), r"batch shape \(2,\)"),
        (lambda: D.MultivariateNormal(torch.zeros(2), torch.eye(2)), "event shape"),
        (lambda: stats.norm([0, np.nan], 1), "NaN"),
    ],
)
def test_a_wrong_distribution_is_refused(law, message):
    with pytest.raises(ValueError, match=message):
        read_atoms(law(), 2)
