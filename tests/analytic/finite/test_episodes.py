"""A horizon, and no discount."""

from collections import Counter

import gymnasium
import numpy as np
import pytest

from distlqr.analytic import FiniteMDP, score


def random_table(rng, states, actions, reward):
    def outcomes():
        return [(p, rng.integers(states), reward(), rng.random() < 0.2) for p in rng.dirichlet(np.ones(2))]

    return [[outcomes() for _ in range(actions)] for _ in range(states)]


def every_path(P, policies, gamma, start):
    """The costs and their probabilities, from a pass forwards in time. An episode that has ended has no state."""
    paths = Counter({(start, 0.0): 1.0})
    for t, policy in enumerate(policies):
        before, paths = paths, Counter()
        for (state, cost), chance in before.items():
            if state is None:
                paths[None, cost] += chance
                continue
            for share, outcomes in zip(policy[state], P[state], strict=True):
                for p, following, reward, ended in outcomes if share else []:
                    paths[None if ended else following, cost - gamma**t * reward] += chance * share * p
    return np.array([cost for _, cost in paths]), np.array(list(paths.values()))


@pytest.mark.parametrize(("seed", "gamma", "horizon"), [(0, 1, 1), (1, 1, 2), (2, 1, 6), (3, 0.8, 6), (4, 0, 3)])
def test_a_policy_for_each_step_against_every_path(seed, gamma, horizon):
    rng = np.random.default_rng(seed)
    P = random_table(rng, 4, 2, rng.normal)
    mdp = FiniteMDP(P, gamma, horizon=horizon)
    policies = rng.dirichlet(np.ones(2), (horizon, 4))
    actions = rng.integers(2, size=(horizon, 4))
    for law, followed in (
        (mdp.cost(policies, 1), policies),
        (mdp.cost(policies[0], 1), [policies[0]] * horizon),
        (mdp.cost(actions, 1), np.eye(2)[actions]),
        (mdp.cost(policies, 1, 0), [np.eye(2)[[0] * 4], *policies[1:]]),
    ):
        costs, chances = every_path(P, followed, gamma, 1)
        assert law.mean() == pytest.approx(costs @ chances)
        assert law.var() == pytest.approx((costs - law.mean()) ** 2 @ chances)
        assert score(costs, chances, law).w1 - 1e-12 <= law.error <= 0.005 * law.std()


@pytest.mark.parametrize("seed", range(3))
def test_no_plan_beats_the_optimal_one(seed):
    rng = np.random.default_rng(seed)
    P = random_table(rng, 2, 2, rng.normal)
    means = [np.dot(*every_path(P, np.eye(2)[np.reshape(plan, (3, 2))], 0.9, 0)) for plan in np.ndindex(*[2] * 6)]
    assert np.dot(*every_path(P, FiniteMDP(P, 0.9, horizon=3).optimal_policy(), 0.9, 0)) == pytest.approx(min(means))


def test_an_undiscounted_wait_is_geometric():
    terminating = FiniteMDP([[[(0.8, 0, -1, False), (0.2, 0, -1, True)]]], 1).cost([0], 0)
    absorbing = FiniteMDP.from_arrays([[[0.8, 0.2], [0, 1]]], [-1, 0], 1).cost([0, 0], 0)
    waits = np.arange(1, 300)
    for law in (terminating, absorbing):
        assert (law.mean(), law.var()) == pytest.approx((5, 20))
        assert score(waits, 0.2 * 0.8 ** (waits - 1), law).w1 <= law.error <= 0.005 * law.std()


def test_the_undiscounted_lake_is_crossed_and_not_circled():
    mdp = FiniteMDP.from_env(gymnasium.make("FrozenLake-v1"), 1)
    assert mdp.cost(mdp.optimal_policy(), 0).cdf(-0.5) == pytest.approx(14 / 17, abs=1e-3)
    assert mdp.cost([3] * 16, 0).mean() == 0  # it never leaves the top row
    mdp = FiniteMDP.from_env(gymnasium.make("FrozenLake-v1", is_slippery=False), 1)
    assert mdp.cost(mdp.optimal_policy(), 0).mean() == -1


@pytest.mark.parametrize("seed", range(8))
def test_the_undiscounted_optimum_is_the_limit_of_long_horizons(seed):
    rng = np.random.default_rng(seed)
    P = random_table(rng, 5, 3, lambda: -rng.integers(3))
    P[0][2] = [(1, 1, 0, False)]
    P[1][seed % 3] = [(1, seed % 2, 0, False)]  # a free loop, which beats paying for the end
    values = np.zeros(5)
    for _ in range(300):
        values = [min(sum(p * (values[t] * (not end) - r) for p, t, r, end in each) for each in row) for row in P]
    mdp = FiniteMDP(P, 1)
    assert mdp.cost(mdp.optimal_policy(), range(5), tol=0.5).mean() == pytest.approx(values, abs=1e-9)


STAY_OR_END = [[[(1, 0, 1, False)], [(1, 0, 0, True)]]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FiniteMDP(STAY_OR_END, 1).cost([0], 0), "rewards from state 0 go on for ever"),
        (lambda: FiniteMDP(STAY_OR_END, 1).optimal_policy(), "collected for ever"),
        (lambda: FiniteMDP([[[(1, 0, -1, False)]]], 1).optimal_policy(), "under every policy"),
        (lambda: FiniteMDP([[[(1, 0, -1, False), (1e-20, 0, 0, True)]]], 1).cost([0], 0), "steps on average"),
        (lambda: FiniteMDP(STAY_OR_END, 0.99999), "past the limit"),
        (lambda: FiniteMDP(STAY_OR_END, 1, horizon=0), "horizon must be a whole number"),
        (lambda: FiniteMDP(STAY_OR_END, 1, horizon=3).cost([[0], [0]], 0), "or 3 of either"),
        (lambda: FiniteMDP(STAY_OR_END * 2, 1, horizon=2).cost([[0, 1], [1, 0]], 0), "could be probabilities"),
    ],
)
def test_what_has_no_answer_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
