import pickle

import numpy as np
import pytest

from distlqr.analytic import Empirical, Gaussian, Problem, StudentT, preset


def rollouts(problem, policy, x0, steps, count=100_000):
    rng = np.random.default_rng(0)
    x, budgets, costs = np.full((count, 1), float(x0)), np.full(count, policy.budget), np.zeros(count)
    for t in range(steps):
        u = policy.act(x, budgets)
        cost = problem.stage_cost(x, u)
        costs += problem.gamma**t * cost
        budgets = (budgets - cost) / problem.gamma
        x = x @ problem.A.T + u @ problem.B.T + problem.noise.sample(rng, count)
    return costs


def test_the_scalar_preset():
    """The optimum is from another grid, good to about 0.01. The best linear gain has 9.293."""
    policy = preset("scalar").cvar_optimal_policy(0.95, x0=[1.0])
    assert policy.cvar == pytest.approx(8.91, abs=0.015)
    assert policy.error < 0.02
    assert pickle.loads(pickle.dumps(policy)).act([1], policy.budget) == policy.act([1], policy.budget)


def test_rollouts_reach_the_stated_cvar_with_two_actions_and_skewed_noise():
    problem = Problem(1.2, [1, -0.5], 1, np.diag([2, 0.5]), 0.5, Empirical([0, 0, 0.5, 3]), N=[0.3, 0.1])
    policy = problem.cvar_optimal_policy(0.8, -2)
    terms = policy.budget + np.maximum(rollouts(problem, policy, -2, 16) - policy.budget, 0) / 0.2
    slack = policy.error + 4 * terms.std() / len(terms) ** 0.5
    assert terms.mean() == pytest.approx(policy.cvar, abs=slack)
    assert policy.cvar + slack < problem.closed_loop(problem.optimal_gain(), offset=problem.optimal_offset()).cost(
        -2, tol=0.01
    ).cvar(0.8)


def test_without_control_it_is_the_cvar_of_the_exact_law():
    problem = Problem(0.8, 0, 1, 1, 0.7, Gaussian(2, mean=1))
    policy = problem.cvar_optimal_policy(0.9, 3)
    law = problem.closed_loop(0).cost(3)
    assert abs(policy.cvar - law.cvar(0.9)) <= policy.error < 0.01 * law.std()


@pytest.mark.parametrize("noise", [Gaussian(0.5), Gaussian(0)])
def test_from_a_random_start_too(noise):
    problem = Problem(0.8, 0, 1, 1, 0.5, noise)
    policy = problem.cvar_optimal_policy(0.9, Gaussian(2, mean=1))
    law = problem.closed_loop(0).cost(Gaussian(2, mean=1))
    assert abs(policy.cvar - law.cvar(0.9)) <= policy.error < 0.02 * law.std()


def test_without_risk_it_is_the_optimal_gain():
    for problem, level in ((preset("scalar"), 0), (preset("scalar", noise=Gaussian(0)), 0.9)):
        policy = problem.cvar_optimal_policy(level, 2)
        assert policy.cvar == pytest.approx(problem.closed_loop(problem.optimal_gain()).moments(2)[0])
        assert policy.act([2], policy.budget) == pytest.approx(2 * problem.optimal_gain()[0])


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (preset("data-center"), "one state"),
        (preset("scalar").replace(C=1), "no C"),
        (preset("scalar").replace(horizon=3), "endless horizon"),
        (preset("scalar", gamma=0.999), "past the limit"),
        (preset("scalar", noise=StudentT(2)), "infinite CVaR"),
    ],
)
def test_what_is_out_of_reach_is_refused(problem, message):
    with pytest.raises(ValueError, match=message):
        problem.cvar_optimal_policy(0.9, 1)
