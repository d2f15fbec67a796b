"""The cross term, the offset and action noise."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from distlqr.analytic import (
    Gaussian,
    GaussianMixture,
    Problem,
    Uniform,
    as_problem,
    ks_distance,
    preset,
    truncation_bound,
    variance_bound,
)
from distlqr.analytic.files import problem_table
from distlqr.analytic.noise import Joint

N, OFFSET, SHAKE = np.array([[0.6], [-0.3]]), np.array([0.4]), Uniform(-0.5, 1.0)


def simulate(problem, K, z, rng, u=None, offset=OFFSET, shake=SHAKE, noisy_steps=50):
    """The plant and its observer, written out plainly."""
    p, L, costs = problem, None if problem.C is None else problem.observer_gain(), 0
    x, x_hat = z[:, :2], z[:, :2] - (0 if L is None else z[:, 2:])
    for t in range(50):
        on = t < noisy_steps
        if t or u is None:
            u = x_hat @ K.T + offset + (0 if shake is None else on * shake.sample(rng, len(z)))
        costs = costs + p.gamma**t * (((x @ p.Q) * x).sum(1) + ((u @ p.R) * u).sum(1) + 2 * ((x @ p.N) * u).sum(1))
        following = x @ p.A.T + u @ p.B.T + on * p.noise.sample(rng, len(z))
        if L is None:
            x_hat = following
        else:
            surprise = (x - x_hat) @ p.C.T + on * p.measurement_noise.sample(rng, len(z))
            x_hat = x_hat @ p.A.T + u @ p.B.T + surprise @ L.T
        x = following
    return costs


def assert_same_law(costs, law):
    assert stats.kstest(costs, law.cdf).statistic < 1.95 / np.sqrt(len(costs)) + law.error
    assert abs(costs.mean() - law.mean()) < 4 * stats.sem(costs)


def test_the_law_agrees_with_a_plain_simulation(plant, rng):
    problem = plant.replace(N=N)
    K = problem.optimal_gain()
    loop = problem.closed_loop(K, offset=OFFSET, action_noise=SHAKE)
    z = np.tile([1, -2, 0.5, 1][: loop.dim], (20_000, 1))
    assert_same_law(simulate(problem, K, z, rng), loop.cost(z[0], tol=1e-2))


@pytest.mark.parametrize("terms", [None, 1, 3])
@pytest.mark.parametrize("u", [None, [2.0]])
def test_a_first_action_is_exact_and_terms_stop_all_noise(rng, u, terms):
    problem = preset("double-integrator", 0.7).replace(N=[[0.5], [0]])
    K, z, shake = problem.optimal_gain(), np.tile([1.0, -1], (20_000, 1)), Gaussian(0.3)
    law = problem.closed_loop(K, offset=OFFSET, action_noise=shake).cost(z[0], u, terms=terms)
    assert_same_law(simulate(problem, K, z, rng, u and np.array([u]), shake=shake, noisy_steps=terms or 50), law)


def test_a_path_s_cost_includes_the_offset(rng):
    problem, z = preset("double-integrator", 0.5).replace(N=[[0.5], [0]]), np.array([[1.0, -1]])
    loop = problem.closed_loop(problem.optimal_gain(), offset=OFFSET)
    expected = simulate(problem, loop.K, z, rng, shake=None, noisy_steps=0)
    assert_allclose(loop.path_cost(z, np.zeros((3, 2))), expected, rtol=1e-10)


def test_reference_costs(reference):
    for row in reference("policy_costs.json"):
        output = {"C": row["C"], "measurement_noise": Gaussian(row["measurement_cov"])} if "C" in row else {}
        noise = Gaussian(row["noise_cov"], row.get("noise_mean"))
        problem = Problem(*(row[key] for key in "ABQR"), row["gamma"], noise, N=row.get("N"), **output)
        shake = Gaussian(row["action_cov"]) if "action_cov" in row else None
        law = problem.closed_loop(row["K"], row.get("L"), offset=row.get("offset"), action_noise=shake).cost(
            row["x"], row.get("u")
        )
        assert_allclose(law.cdf(row["z"]), row["cdf"], rtol=0, atol=1e-8, err_msg=row["name"])
        assert_allclose([law.mean(), law.var(), law.cvar(0.95)], [row["mean"], row["var"], row["cvar95"]], rtol=1e-8)
        assert_allclose(problem.optimal_gain(), row["K"], atol=1e-8)
        if row.get("offset_is_optimal"):
            assert_allclose(problem.optimal_offset(), row["offset"], atol=1e-8)


@pytest.mark.parametrize("noise", [Gaussian(1)])
def test_the_gain_with_a_cross_term_is_python_control_s(plant):
    problem, root = plant.replace(N=N), np.sqrt(plant.gamma)
    assert_allclose(problem.optimal_gain(), -control.dlqr(root * plant.A, root * plant.B, plant.Q, plant.R, N)[0])
    assert_array_equal(as_problem(problem_table(problem.replace(noise="gaussian"))).N, N)


@pytest.mark.parametrize("noise", [Gaussian(1, [0.2, -0.5]), Uniform([-1, 0], [1, 1])])
def test_no_other_offset_is_better(plant):
    problem = plant.replace(N=N)
    if problem.C is not None:
        problem = problem.replace(measurement_noise=Uniform(0, 1))
    K, k, start = problem.optimal_gain(), problem.optimal_offset(), problem.initial
    if problem.C is not None:
        start = Joint(start, problem.estimation_error()).transform(np.kron([[1, 1], [0, 1]], np.eye(2)))
    low, middle, high = (problem.closed_loop(K, offset=k + step).moments(start)[0] for step in (-0.1, 0, 0.1))
    assert middle < low == pytest.approx(high, rel=1e-7)


def test_the_offset_is_for_the_observer_that_is_given():
    plain = Problem(0.5, 1, 1, 1, 0.9)
    with pytest.raises(ValueError, match="an observer needs an output matrix C"):
        plain.optimal_offset(0.3)
    biased = plain.replace(C=1, measurement_noise=Gaussian(1, 2))
    for L in (0.1, 0.4):  # the estimate settles 2 L / (1 - A + L) above the state
        assert_allclose(biased.optimal_offset(L), -plain.optimal_gain()[0] * 2 * L / (0.5 + L))


def test_the_risk_optimal_gain_from_draws_sees_the_cross_term():
    exact = Problem(1, 1, 1, 1, 0.6, N=0.5)
    drawn = exact.replace(noise=GaussianMixture([0.5, 0.5], [0, 0], 1.0))
    assert drawn.risk_optimal_gain([1], 0.9) == pytest.approx(exact.risk_optimal_gain([1], 0.9), abs=5e-3)


def test_the_bounds_hold_with_a_cross_term_and_do_not_cover_other_policies():
    problem = preset("data-center").replace(N=0.4)
    K, x = problem.optimal_gain(), np.ones(3)
    loop = problem.closed_loop(K)
    assert ks_distance(loop.cost(x), loop.cost(x, terms=20)) < truncation_bound(loop, x, 20).value < 1
    for policy in ({"offset": 0.1}, {"action_noise": Gaussian(0.1)}):
        bound = variance_bound(problem.closed_loop(K, **policy), x)
        assert bound.value == np.inf
        assert "no offset and no action noise" in bound.violated[0]


def test_a_cross_term_must_leave_the_cost_positive(rng):
    with pytest.raises(ValueError, match=r"cross term N.*positive semidefinite"):
        Problem(1, 1, 1e6, 1e-9, 0.5, N=0.04)
    for _ in range(20):
        C, D = rng.normal(size=(2, 2, 3)).astype(np.float32)
        assert Problem(0.5 * np.eye(3), 1, C.T @ C, D.T @ D, 0.9, N=C.T @ D).replace(gamma=0.5).N.any()
