import gymnasium
import numpy as np
import pytest

from distlqr.analytic import AccuracyWarning, FiniteMDP, score

TAXI = max(name for name in gymnasium.registry if name.startswith("Taxi"))
END = [(1.0, 0, 0.0, True)]


def random_table(rng, states, actions):
    def outcomes():
        return [(p, rng.integers(states), rng.normal(), rng.random() < 0.15) for p in rng.dirichlet(np.ones(3))]

    return [[outcomes() for _ in range(actions)] for _ in range(states)]


def raw_moments(P, policy, gamma):
    """The mean and variance of each state's cost, from dense systems for the first two moments."""
    steps = [
        (s, policy[s, a] * p, t, -r, not ended)
        for s in range(len(P))
        for a in range(len(P[s]))
        for p, t, r, ended in P[s][a]
    ]
    going_on = np.zeros((len(P), len(P)))
    first = np.zeros(len(P))
    for s, p, t, cost, goes_on in steps:
        going_on[s, t] += p * goes_on
        first[s] += p * cost
    mean = np.linalg.solve(np.eye(len(P)) - gamma * going_on, first)
    second = np.zeros(len(P))
    for s, p, t, cost, goes_on in steps:
        second[s] += p * (cost**2 + 2 * gamma * cost * mean[t] * goes_on)
    return mean, np.linalg.solve(np.eye(len(P)) - gamma**2 * going_on, second) - mean**2


@pytest.mark.parametrize("tol", [0.05, 0.005, 0.0005])
def test_fair_coins_at_a_discount_of_a_half_are_uniform(tol):
    law = FiniteMDP([[[(0.5, 0, 0, False), (0.5, 0, -1, False)]]], 0.5).cost([0], 0, tol=tol)
    levels = (np.arange(200_000) + 0.5) / 200_000
    distance = np.abs(law.ppf(levels) - 2 * levels).mean()
    assert law.error / 2 < distance <= law.error <= tol * law.std()
    assert (law.mean(), law.var()) == pytest.approx((1, 1 / 3))
    assert law.cvar(0.9) == pytest.approx(1.9, abs=law.error / 0.1)


def test_a_reward_after_a_geometric_wait():
    law = FiniteMDP([[[(0.8, 0, 0, False), (0.2, 0, 1, True)]]], 0.9).cost([0], 0)
    waits = np.arange(200)
    assert score(-(0.9**waits), 0.2 * 0.8**waits, law).w1 <= law.error
    assert law.cdf([-1.01, -0.95, -0.85]) == pytest.approx([0, 0.2, 0.36])


def test_outcomes_keep_their_own_rewards_and_nothing_follows_the_end():
    P = {0: {0: [(0.25, 1, 4, True), (0.25, 1, 4, True), (0.5, 1, -2, False)]}, 1: {0: [(1, 1, 1, False)]}}
    law = FiniteMDP(P, 0.5).cost([0, 0], 0, 0)
    assert law.ppf([0.01, 0.49, 0.51, 0.99]) == pytest.approx([-4, -4, 1, 1])
    assert law.error < 1e-7


@pytest.mark.parametrize("seed", range(6))
def test_random_tables_match_the_linear_systems_and_a_finer_law(seed):
    rng = np.random.default_rng(seed)
    P = random_table(rng, 6, 2)
    policy = rng.dirichlet(np.ones(2), 6)
    mdp = FiniteMDP(P, [0, 0.5, 0.9][seed % 3])
    law = mdp.cost(policy, range(6), tol=0.03)
    mean, var = raw_moments(P, policy, mdp.gamma)
    assert law.mean() == pytest.approx(mean)
    assert law.var() == pytest.approx(var)
    levels = (np.arange(20_000)[:, None] + 0.5) / 20_000
    assert law.ppf(levels).mean(axis=0) == pytest.approx(mean, abs=2e-3)
    by_action = mdp.cost(policy, *np.indices((6, 2)), tol=0.002)
    z = np.linspace(-15, 15, 6001)
    mixture = (by_action.cdf(z[:, None, None]) * policy).sum(axis=-1)
    assert np.trapezoid(np.abs(mixture - law.cdf(z[:, None])), z, axis=0).max() <= law.error + by_action.error + 5e-3


@pytest.mark.parametrize("seed", range(3))
def test_no_policy_beats_the_optimal_one(seed):
    P = random_table(np.random.default_rng(seed), 4, 3)
    means = [raw_moments(P, np.eye(3)[list(actions)], 0.9)[0] for actions in np.ndindex(3, 3, 3, 3)]
    assert raw_moments(P, FiniteMDP(P, 0.9).optimal_policy(), 0.9)[0] == pytest.approx(np.min(means, axis=0))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("FrozenLake-v1", {}),
        ("CliffWalking-v1", {}),
        ("CliffWalking-v1", {"is_slippery": True}),
        (TAXI, {}),
        (TAXI, {"is_rainy": True}),
    ],
)
def test_rollouts_in_the_real_environments(name, settings):
    env = gymnasium.make(name, **settings).unwrapped
    mdp = FiniteMDP.from_env(env, 0.85)
    policy = mdp.optimal_policy().argmax(axis=1)
    start, _ = env.reset(seed=0)
    costs = np.zeros(300)
    for episode in range(len(costs)):
        env.s = start
        action = 1
        for t in range(60):
            state, reward, ended, _, _ = env.step(action)
            costs[episode] -= mdp.gamma**t * reward
            action = policy[state]
            if ended:
                break
    law = mdp.cost(policy, start, 1)
    # The rollouts are no further from the law than the worst of 200 samples of its own.
    draws = law.rvs((200, len(costs)), random_state=0)
    assert score(costs, None, law).w1 <= score(draws, None, law).w1.max() + 1e-3


def test_batches_have_the_shape_of_their_queries():
    mdp = FiniteMDP.from_env(gymnasium.make("FrozenLake-v1"), 0.9)
    policy = mdp.optimal_policy()
    law = mdp.cost(policy, [[14], [5], [14]], range(4))
    assert law.shape == (3, 4)
    assert law.mean()[0] == pytest.approx(law.mean()[2])
    assert law.ppf(0.3)[1] == pytest.approx(0)  # a hole
    assert mdp.cost(policy, 14).mean() == pytest.approx(law.mean()[0].min())
    with pytest.raises(ValueError, match="no density"):
        law.pdf(0)


def test_a_tolerance_out_of_reach_warns_and_the_error_stays_true(monkeypatch):
    monkeypatch.setattr("distlqr.analytic.finite.sweeps.MAX_WORK", 60_000)
    with pytest.warns(AccuracyWarning, match="raise tol"):
        law = FiniteMDP([[[(0.5, 0, 0, False), (0.5, 0, -1, False)]]], 0.5).cost([0], 0)
    assert 0.01 < score(np.linspace(0, 2, 5000), None, law).w1 <= law.error


@pytest.mark.parametrize(
    ("P", "message"),
    [
        (None, "P must be a list or dict"),
        ({1: [END]}, r"P\[0\] is missing"),
        ([[END], [END, END]], r"P\[1\] must have 1 actions"),
        ([[END, []]], r"P\[0\]\[1\] must be a list"),
        ([[[(1, 0, 0)]]], r"P\[0\]\[0\]\[0\] must be \(probability"),
        ([[[(0.6, 0, 0, True)]]], r"P\[0\]\[0\] must sum to one, found a sum of 0.6"),
        ([[[(-1, 0, 0, True), (2, 0, 0, True)]]], r"probability in P\[0\]\[0\]\[0\]"),
        ([[[(1, 1, 0, True)]]], "next state .* from 0 to 0, found 1"),
        ([[[(1, 0, np.nan, True)]]], "reward .* found nan"),
        ([[[(1, 0, 0, "no")]]], "True or False"),
        ([[END]] * 5001, "5,001 states, past the limit of 5,000"),
        ([[END * 500_001]], r"P\[0\]\[0\] has 500,001 outcomes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_table_is_refused_by_its_entry(P, message):
    with pytest.raises(ValueError, match=message):
        FiniteMDP(P, 0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mdp: mdp.cost([0, 0], 0), r"policy must be .* found shape \(2,\)"),
        (lambda mdp: mdp.cost([[0.5, 0.2]], 0), "policy must sum to one"),
        (lambda mdp: mdp.cost([2], 0), "policy must be whole numbers from 0 to 1"),
        (lambda mdp: mdp.cost([0], -1), "states must be whole numbers"),
        (lambda mdp: mdp.cost([0], [0, 0, 0], [0, 1]), "actions must broadcast"),
        (lambda mdp: mdp.cost([0], 0, tol=1e-9), "tol must be at least"),
        (lambda mdp: FiniteMDP([[END]], 1.1), "gamma"),
        (lambda mdp: FiniteMDP.from_env(gymnasium.make("CartPole-v1"), 0.9), "table P"),
        (lambda mdp: FiniteMDP.from_env(gymnasium.make(TAXI, fickle_passenger=True), 0.9), "fickle_passenger"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(FiniteMDP([[END, END]], 0.9))
