"""Huge penalties, mixed scales, low precision, and the limits on time and memory."""

import tracemalloc

import gymnasium
import numpy as np
import pytest

from distlqr.analytic import AccuracyWarning, FiniteMDP

LAKE = gymnasium.make("FrozenLake-v1").unwrapped.P
BIG_LAKE = gymnasium.make("FrozenLake-v1", map_name="8x8").unwrapped.P
LEVELS = (np.arange(20_000)[:, None] + 0.5) / 20_000


def distance(law, other):
    return np.abs(law.ppf(LEVELS) - other.ppf(LEVELS)).mean(axis=0).max()


@pytest.mark.parametrize("gamma", [0.9, 0.9999, 1])
@pytest.mark.parametrize("penalty", [1e9, np.finfo(np.float32).max, 1e100])
def test_a_forbidden_action_does_not_change_the_optimal_policy(gamma, penalty):
    masked = [[[(1.0, s, -penalty, False)], *actions.values()] for s, actions in BIG_LAKE.items()]
    policy = FiniteMDP(masked, gamma).optimal_policy()
    assert (policy[:, 1:] == FiniteMDP(BIG_LAKE, gamma).optimal_policy()).all()


def test_a_constant_in_every_reward_changes_neither_the_policy_nor_the_spread():
    def lake(shift):
        P = [[[(p, t, r + shift, False) for p, t, r, _ in each] for each in LAKE[s].values()] for s in LAKE]
        return FiniteMDP(P, 0.99)

    policy = lake(0).optimal_policy()
    assert (lake(-1e9).optimal_policy() == policy).all()
    shifted, plain = (lake(shift).cost(policy, 0, tol=0.1) for shift in (-1e9, 0))
    assert shifted.std() == pytest.approx(plain.std(), abs=np.spacing(shifted.mean()))


@pytest.mark.parametrize("penalty", [1e4, 1e9, 1e50])
def test_huge_laws_in_the_table_or_the_batch_leave_the_others_accurate(penalty):
    gamble = [(0.5, 16, -penalty, False), (0.5, 0, 0, False)]
    mdp = FiniteMDP({**LAKE, 16: [gamble] * 4}, 0.9)
    policy = FiniteMDP(LAKE, 0.9).optimal_policy().argmax(axis=1)
    plain = FiniteMDP(LAKE, 0.9).cost(policy, [0, 14], tol=0.001)
    alone = mdp.cost([*policy, 0], [0, 14])
    assert alone.error <= 0.005 * plain.std().mean()
    for law in (alone, mdp.cost([*policy, 0], [0, 14, 16])[:2]):
        assert law.mean() == pytest.approx(plain.mean(), rel=1e-12)
        assert law.var() == pytest.approx(plain.var(), rel=1e-12)
        assert distance(law, plain) <= 0.006 * plain.std().mean()


def test_a_spread_that_float64_barely_holds_warns():
    with pytest.warns(AccuracyWarning, match="float64 cannot hold"):
        law = FiniteMDP([[[(0.5, 0, -1e13, False), (0.5, 0, -1e13 - 1, False)]]], 0.5).cost([0], 0, tol=1e-3)
    assert law.var() == pytest.approx(1 / 3)
    assert np.abs(law.ppf(LEVELS) - 2e13 - 2 * LEVELS).mean() <= law.error


@pytest.mark.parametrize("horizon", [None, 300])
def test_a_random_walk_whose_cost_is_certain_is_a_point_mass(horizon):
    rng = np.random.default_rng(0)
    gamma = 0.9999
    potential = rng.normal(size=30) * (horizon is None)
    P = [
        [[(p, t, gamma * potential[t] - potential[s] - 0.1, False) for t, p in enumerate(rng.dirichlet(np.ones(30)))]]
        for s in range(30)
    ]
    law = FiniteMDP(P, gamma, horizon=horizon).cost([0] * 30, range(30))
    cost = potential + 0.1 * (1 - gamma ** (horizon or np.inf)) / (1 - gamma)
    assert law.ppf([[0.0], [1.0]]) == pytest.approx(np.array([cost, cost]), rel=1e-11)
    assert law.error == 0


def test_a_state_that_cannot_reach_the_goal_costs_exactly_nothing():
    policy = [int(a) for a in "0011110001232210000023200001002103002132000130020000000201001110"]
    law = FiniteMDP(BIG_LAKE, 0.99).cost(policy, 0)
    assert (law.mean(), law.var(), law.error) == (0, 0, 0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.float32, np.float16, np.int8, np.array])
def test_numbers_of_any_type(kind):
    assert FiniteMDP([[[tuple(map(kind, (1, 0, -128, 0)))]]], np.float32(0.5)).cost([0], 0).mean() == 256


@pytest.mark.parametrize("reward", [np.float32("-inf"), np.float16("nan"), 10**400, "1", 1j], ids=type)
def test_a_reward_that_is_no_finite_number_is_refused(reward):
    with pytest.raises(ValueError, match="the reward in"):
        FiniteMDP([[[(1.0, 0, reward, False)]]], 0.9)


@pytest.mark.parametrize("horizon", [None, 8])
def test_past_the_limits_on_memory_the_error_is_still_true(monkeypatch, horizon):
    rewards = np.random.default_rng(0).normal(size=(8, 500))
    mdp = FiniteMDP(
        [[[(1 / 500, i % 8, r, False) for i, r in enumerate(row)]] for row in rewards], 0.3, horizon=horizon
    )
    truth = mdp.cost([0] * 8, range(8), tol=0.02)
    for module in ("atom_lists", "sweeps"):
        monkeypatch.setattr(f"distlqr.analytic.finite.{module}.MAX_ATOMS", 300)
    monkeypatch.setattr("distlqr.analytic.finite.atom_lists._CHUNK", 2000)
    monkeypatch.setattr("distlqr.analytic.finite.atom_lists._LARGE_ORIGIN", 4000)
    tracemalloc.start()
    with pytest.warns(AccuracyWarning, match="raise tol"):
        law = mdp.cost([0] * 8, range(8), tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6
    assert law.error / 3 < distance(law, truth) <= law.error + truth.error < 0.3
    assert law.ppf(LEVELS).mean(axis=0) == pytest.approx(truth.mean(), abs=1e-3)
