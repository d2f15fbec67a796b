"""Problems with a horizon, against the whole episode written out as one quadratic form."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from distlqr import analytic as an
from distlqr.analytic import Empirical, Gaussian, Problem, as_problem, preset
from distlqr.analytic.files import problem_table


def random_problem(rng, horizon, gamma=1.0, lqg=False):
    def covariance(size):
        root = rng.normal(size=(size, size))
        return root @ root.T / size

    W = covariance(5)
    output = {"C": rng.normal(size=(2, 3)), "measurement_noise": Gaussian(covariance(2), [0.2, -0.1])} if lqg else {}
    A = 0.6 * rng.normal(size=(3, 3))
    noise = Gaussian(covariance(3), rng.normal(size=3) / 2)
    ending = {"horizon": horizon, "Q_final": 3 * covariance(3)}
    return Problem(A, rng.normal(size=(3, 2)), W[:3, :3], W[3:, 3:], gamma, noise, N=W[:3, 3:], **output, **ending)


def dense_form(problem, K, offsets, x0, x_hat0=0, first=None, action_noise=None):
    """`M` such that the cost is `[1, w]' M [1, w]`, where `w` holds all the episode's standard normal numbers."""
    basis = iter(np.eye(1 + 7 * problem.horizon))
    one = next(basis)

    def draw(noise):
        return np.outer(noise.mean, one) + np.linalg.cholesky(noise.cov) @ [next(basis) for _ in range(noise.dim)]

    W = np.block([[problem.Q, problem.N], [problem.N.T, problem.R]])
    x, x_hat, M = np.outer(x0, one), np.outer(x_hat0 * np.ones(len(x0)), one), 0
    for t in range(problem.horizon):
        u = K[t] @ (x if problem.C is None else x_hat) + np.outer(offsets[t], one)
        if action_noise is not None:
            u = u + draw(action_noise)
        if t == 0 and first is not None:
            u = np.outer(first, one)
        M = M + problem.gamma**t * np.vstack([x, u]).T @ W @ np.vstack([x, u])
        if problem.C is not None:
            surprise = problem.C @ (x - x_hat) + draw(problem.measurement_noise)
            x_hat = problem.A @ x_hat + problem.B @ u + problem.kalman_gain() @ surprise
        x = problem.A @ x + problem.B @ u + draw(problem.noise)
    return M + problem.gamma**problem.horizon * x.T @ problem.Q_final @ x


def imhof_cdf(M, z):
    """Gil-Pelaez's integral of the characteristic function, from the eigenvalues."""
    values, vectors = np.linalg.eigh(M[1:, 1:])
    linear = (vectors.T @ M[1:, 0]) ** 2
    scale = np.sqrt(2 * values @ values + 4 * linear.sum())
    kept = values > 1e-13 * values[-1]
    least = M[0, 0] - (linear[kept] / values[kept]).sum()

    def about_least(t):
        s = 1j * t / scale
        return (
            np.exp(
                s * (M[0, 0] - least)
                + (2 * s * s * linear / (1 - 2 * s * values) - np.log(1 - 2 * s * values) / 2).sum()
            )
            / t
        )

    y = (z - least) / scale
    near = quad(lambda t: (about_least(t) * np.exp(-1j * t * y)).imag, 0, 30, epsabs=1e-12, epsrel=0, limit=500)[0]
    far = quad(lambda t: about_least(t).imag, 30, np.inf, weight="cos", wvar=y, epsabs=1e-12)[0]
    far -= quad(lambda t: about_least(t).real, 30, np.inf, weight="sin", wvar=y, epsabs=1e-12)[0]
    return 0.5 - (near + far) / np.pi


@pytest.mark.parametrize(
    ("horizon", "gamma", "lqg", "policy"),
    [
        (1, 1, False, {}),
        (30, 1, False, {}),
        (30, 1, True, {}),
        (1, 0.5, True, {"first": [1, -2]}),
        (8, 0.9, False, {"action_noise": Gaussian(np.diag([0.3, 0.1]), [0.1, 0])}),
        (8, 1, True, {"action_noise": Gaussian(np.eye(2)), "first": [1, -2]}),
    ],
)
def test_gaussian_laws_against_the_dense_form(horizon, gamma, lqg, policy):
    rng = np.random.default_rng(horizon + lqg)
    problem = random_problem(rng, horizon, gamma, lqg)
    K = problem.optimal_gain() + 0.05 * rng.normal(size=(horizon, 2, 3))
    offsets = rng.normal(size=(horizon, 2)) * bool(policy)
    x0, x_hat0 = rng.normal(size=(2, 3))
    loop = problem.closed_loop(K, offset=offsets, action_noise=policy.get("action_noise"))
    law = loop.cost(np.append(x0, x0 - x_hat0) if lqg else x0, policy.get("first"))
    M = dense_form(problem, K, offsets, x0, x_hat0, **policy)
    assert law.mean() == pytest.approx(np.trace(M), rel=1e-12)
    assert law.var() == pytest.approx(2 * (M[1:, 1:] ** 2).sum() + 4 * M[0, 1:] @ M[0, 1:], rel=1e-11)
    levels = [0.01, 0.5, 0.999]
    assert_allclose([imhof_cdf(M, z) for z in law.ppf(levels)], levels, rtol=0, atol=1e-9)
    assert law.error < 1e-9


@pytest.mark.parametrize("gamma", [1, 0.7])
def test_no_change_to_the_optimal_gains_or_offsets_lowers_the_mean(gamma):
    rng = np.random.default_rng(0)
    x0 = [1, -2, 0.5]
    for lqg in (False, True):
        problem = random_problem(rng, 5, gamma, lqg)
        K, k = problem.optimal_gain(), problem.optimal_offset()
        dK, dk = 1e-5 * rng.normal(size=K.shape) * (not lqg), 1e-5 * rng.normal(size=k.shape)
        less, best, more = (np.trace(dense_form(problem, K + s * dK, k + s * dk, x0, np.array(x0))) for s in (-1, 0, 1))
        assert best < min(less, more)


def test_a_long_horizon_is_the_endless_one():
    endless = preset("data-center")
    problem = endless.replace(horizon=150)
    assert_allclose(problem.optimal_gain()[0], endless.optimal_gain(), atol=1e-12)
    law, truth = (each.closed_loop(endless.optimal_gain()).cost(each.initial) for each in (problem, endless))
    assert_allclose(law.cdf([15, 25, 50]), truth.cdf([15, 25, 50]), atol=1e-9)


def test_an_unstable_loop_with_coins_against_every_path():
    problem = Problem(1.5, 0, 1, 1, 1, Empirical([-1, 2]), horizon=4, Q_final=2)
    paths = np.array(list(np.ndindex(2, 2, 2, 2))) * 3.0 - 1
    x, costs = np.ones(16), 0
    for w in paths.T:
        costs, x = costs + x**2, 1.5 * x + w
    costs += 2 * x**2
    loop = problem.closed_loop(problem.optimal_gain())
    assert_allclose(loop.path_cost(1, paths[..., None]), costs)
    law = loop.cost(1, tol=4e-3)
    assert (law.mean(), law.var()) == pytest.approx((costs.mean(), costs.var()))
    assert_allclose(law.cdf(costs + 1e-6), (costs[:, None] >= costs).mean(axis=1), atol=law.error)


def test_one_step_without_a_final_cost_is_certain():
    problem = Problem(1, 1, 2, 1, 1, horizon=1)
    assert problem.closed_loop(problem.optimal_gain()).cost(3).support() == (18, 18)


def test_tables_and_pickles_keep_the_horizon():
    problem = random_problem(np.random.default_rng(0), 3)
    loop = problem.closed_loop(problem.optimal_gain(), offset=problem.optimal_offset())
    read = as_problem(problem_table(problem)).closed_loop(loop.K, offset=loop.offset)
    for other in (read, pickle.loads(pickle.dumps(loop))):
        assert other.moments([1, 1, 1]) == pytest.approx(loop.moments([1, 1, 1]))
    assert "horizon" not in problem_table(preset("scalar"))


LOOP = Problem(1, 1, 1, 1, 1, horizon=3).closed_loop(-0.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: LOOP.P,
        lambda: LOOP.cost(1, terms=2),
        lambda: LOOP.problem.risk_optimal_gain(1, 0.9),
        lambda: an.variance_bound(LOOP, 1),
        lambda: an.sensitivity_bound(preset("scalar").closed_loop(-0.5), LOOP, 1),
        lambda: an.truncation_bound(LOOP, 1, 2),
        lambda: an.sampling_bound(LOOP, 1, 2, 100, 0.1),
        lambda: an.terms_needed(LOOP, 1, 0.1),
        lambda: an.samples_needed(LOOP, 1, 0.1, 0.1),
    ],
)
def test_what_needs_an_endless_horizon_refuses(call):
    with pytest.raises(ValueError, match="needs an endless horizon, and this problem has horizon=3"):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem(1, 1, 1, 1, 1), "needs a horizon"),
        (lambda: Problem(1, 1, 1, 1, 0.9, Q_final=1), "Q_final .* needs a horizon"),
        (lambda: Problem(1, 1, 1, 1, 1, horizon=2.5), "horizon must be a whole number"),
        (lambda: Problem(1, 1, 1, 1, 1, horizon=10**6), "past the limit"),
        (lambda: Problem(1, 1, 1, 1, 1, horizon=3, Q_final=-1), "Q_final must be positive"),
        (lambda: Problem(10, 0, 1, 1, 1, horizon=500).optimal_gain(), "overflows"),
        (lambda: Problem(10, 1, 1, 1, 1, horizon=500).closed_loop(0).cost(1), "overflows"),
        (lambda: LOOP.problem.closed_loop(np.zeros((4, 1, 1))), r"\(3, 1, 1\) by step"),
        (lambda: LOOP.path_cost(1, np.zeros((2, 1))), "each of the 3 steps"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
