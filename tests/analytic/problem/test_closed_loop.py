from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from distlqr.analytic import Gaussian, Independent, Laplace, Problem, StudentT, Uniform, ks_distance, preset


@pytest.fixture
def loop(plant):
    return plant.closed_loop(plant.optimal_gain())


def simulate(loop, z, rng, steps=45):
    """The plant and its observer, written out plainly. Returns the costs and the loop's noise vectors."""
    p, costs, noises = loop.problem, 0, []
    x, x_hat = z[:, :2], z[:, :2] - (0 if loop.L is None else z[:, 2:])
    for t in range(steps):
        u, v = x_hat @ loop.K.T, p.noise.sample(rng, len(z))
        costs = costs + p.gamma**t * (((x @ p.Q) * x).sum(1) + ((u @ p.R) * u).sum(1))
        following = x @ p.A.T + u @ p.B.T + v
        if loop.L is None:
            x_hat = following
            noises.append(v)
        else:
            s = p.measurement_noise.sample(rng, len(z))
            x_hat = x_hat @ p.A.T + u @ p.B.T + ((x - x_hat) @ p.C.T + s) @ loop.L.T
            noises.append(np.hstack([v, v - s @ loop.L.T]))
        x = following
    return costs, np.stack(noises, axis=1)


def test_theorem_1_equals_a_rollout_path_by_path(loop, rng):
    x = rng.normal(size=loop.dim)
    costs, w = simulate(loop, np.tile(x, (5, 1)), rng, steps=110)
    assert_allclose(loop.path_cost(x, w), costs, rtol=1e-12)
    P, power, w = loop.P, np.linalg.matrix_power, w[0, :6]
    printed = x @ P @ x + sum(
        loop.gamma ** (k + 1)
        * w[k]
        @ P
        @ (2 * power(loop.A, k + 1) @ x + w[k] + 2 * sum(power(loop.A, k - t) @ w[t] for t in range(k)))
        for k in range(6)
    )
    assert loop.path_cost(x, w) == pytest.approx(printed, rel=1e-12)


def test_the_law_satisfies_the_bellman_equation(plant, loop, optimal_law, rng):
    law, x = optimal_law(plant)
    w = loop.noise.sample(rng, 4000 * 40).reshape(4000, 40, -1)
    following = loop.A @ x + loop.noise.sample(rng, 4000)
    later = np.concatenate(
        [np.diag(loop.path_cost(following[i : i + 500], w[i : i + 500])) for i in range(0, 4000, 500)]
    )
    assert stats.kstest(x @ loop.Q @ x + loop.gamma * later, law.cdf).statistic < 1.95 / np.sqrt(4000) + law.error


def test_the_bellman_equation_to_quadrature_accuracy():
    loop = preset("scalar").closed_loop(-0.4)
    w, weights = np.polynomial.legendre.leggauss(1500)
    later = loop.cost(0.6 * 2 + 8 * w[:, None]).cdf((9 - 4 * loop.Q[0, 0]) / 0.6)
    assert 8 * (weights * stats.norm.pdf(8 * w)) @ later == pytest.approx(loop.cost(2).cdf(9), abs=1e-9)


def test_moments_and_law_from_a_random_state(loop, rng):
    start = Independent(*[stats.expon(-0.5)] * loop.dim)
    costs = simulate(loop, start.sample(rng, 60_000), rng)[0]
    law = loop.cost(start, tol=5e-3)
    assert abs(costs.mean() - law.mean()) < 4 * stats.sem(costs)
    assert abs(costs.var() - law.var()) < 4 * stats.sem((costs - costs.mean()) ** 2)
    assert stats.kstest(costs, law.cdf).statistic < 1.95 / np.sqrt(len(costs)) + law.error


def test_moments_of_skewed_noise_by_enumeration():
    noise = Independent(stats.bernoulli(0.2, loc=0.5))
    loop = Problem(0.8, 1, 1, 1, 0.7, noise).closed_loop(-0.1)
    paths = (np.arange(2**8)[:, None] >> np.arange(8)) & 1
    costs, weights = loop.path_cost(1.5, paths[..., None] + 0.5), np.where(paths, 0.2, 0.8).prod(axis=1)
    law = loop.cost(1.5, terms=8, tol=1e-2)
    assert_allclose([law.mean(), law.var()], [weights @ costs, weights @ (costs - weights @ costs) ** 2], rtol=1e-12)


@pytest.mark.parametrize(
    ("df", "finite"), [(5, [True, True]), (4, [True, False]), (2, [False, False]), (1, [False, False])]
)
def test_heavy_tails_give_infinite_moments(df, finite):
    assert list(np.isfinite(preset("scalar", noise=StudentT(df, 1)).closed_loop(-0.5).moments(1))) == finite


def test_a_heavy_tail_that_the_cost_never_sees():
    noise = Independent(stats.norm(), stats.cauchy())
    seen = Problem(0.5, 1, 1, 1, 0.8).closed_loop(0).moments(1)
    assert_allclose(Problem(0.5 * np.eye(2), 1, np.diag([1, 0]), 1, 0.8, noise).closed_loop(0).moments([1, 1]), seen)


@pytest.mark.parametrize("terms", [None, 0, 1, 4])
@pytest.mark.parametrize("name", ["boeing-747", "data-center-lqg"])
def test_the_policy_s_own_first_action_changes_nothing(name, terms, rng):
    problem = preset(name)
    loop = problem.closed_loop(problem.optimal_gain())
    x = rng.normal(size=(3, loop.dim))
    estimate = x if loop.L is None else x[:, :3] - x[:, 3:]
    plain, acted = loop.cost(x, terms=terms), loop.cost(x, estimate @ loop.K.T, terms=terms)
    assert_allclose(acted.ppf([[0.1], [0.9]]), plain.ppf([[0.1], [0.9]]), rtol=1e-9)


@pytest.mark.parametrize("noise", [Gaussian(1), Laplace(0.7)])
def test_another_first_action_and_a_random_state(noise, rng):
    loop = preset("scalar", noise=noise).closed_loop(-0.5)
    start = Gaussian(2, 1) if isinstance(noise, Gaussian) else Uniform(0, 3)
    x, w = start.sample(rng, 50_000)[:, 0], loop.noise.sample(rng, 50_000 * 30).reshape(30, -1)
    costs, x = x**2 + 0.49, x + 0.7 + w[0]
    for t in range(1, 30):
        costs, x = costs + 0.6**t * 1.25 * x**2, 0.5 * x + w[t]
    assert stats.kstest(costs, loop.cost(start, 0.7, tol=2e-3).cdf).statistic < 1.95 / np.sqrt(50_000) + 2e-3


def test_example_1_shares_a_mean_and_differs_in_shape():
    laws = [
        preset("scalar", noise=name).closed_loop(-0.4684).cost(1, tol=3e-3)
        for name in ("gaussian", "uniform", "bimodal")
    ]
    assert_allclose([law.mean() for law in laws], laws[0].mean(), rtol=1e-12)
    assert min(ks_distance(*pair) for pair in combinations(laws, 2)) > 10 * max(law.error for law in laws)


def test_an_lqg_state_of_the_wrong_length():
    problem = preset("data-center-lqg")
    with pytest.raises(ValueError, match=r"length 6 \(the LQG state is \[x, x - x_hat\]\)"):
        problem.closed_loop(problem.optimal_gain()).cost([1, 1, 1])
