import itertools
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest

from distlqr.analytic import AccuracyWarning, FiniteMDP, score


def random_table(rng, states, actions, ends=0.1):
    def outcomes():
        return [(p, rng.integers(states), rng.normal(), rng.random() < ends) for p in rng.dirichlet(np.ones(2))]

    return [[outcomes() for _ in range(actions)] for _ in range(states)]


def cvar(law, level):
    costs, chances = np.array(law).T
    return min(b + chances @ np.maximum(costs - b, 0) / (1 - level) for b in costs)


def every_law(P, gamma, steps, state):
    """The law, as `(cost, chance)` pairs, of every policy that may depend on the whole history."""
    for outcomes in P[state]:
        futures = [
            [[(0, 1)]] if end or steps == 1 else list(every_law(P, gamma, steps - 1, t)) for _, t, _, end in outcomes
        ]
        for laws in itertools.product(*futures):
            yield [(gamma * c - r, p * q) for (p, _, r, _), law in zip(outcomes, laws, strict=True) for c, q in law]


def own_law(P, gamma, steps, state, act, budget, t=0):
    law = []
    for p, following, reward, ended in P[state][act(state, t, budget)]:
        over = ended or t + 1 == steps
        future = [(0, 1)] if over else own_law(P, gamma, steps, following, act, (budget + reward) / gamma, t + 1)
        law += [(gamma * c - reward, p * q) for c, q in future]
    return law


def unrolled(P, steps):
    """The table with the time in its states."""
    return [
        [[(p, min(t + 1, steps - 1) * len(P) + s, r, end or t == steps - 1) for p, s, r, end in each] for each in row]
        for t in range(steps)
        for row in P
    ]


@pytest.mark.parametrize("seed", range(8))
def test_against_every_policy_that_remembers(seed):
    rng = np.random.default_rng(seed)
    P = random_table(rng, 3, 2)
    gamma = [1, 0.7][seed % 2]
    level = rng.uniform(0.2, 0.98)
    least = min(cvar(law, level) for law in every_law(P, gamma, 3, 0))
    for mdp, seen in (
        (FiniteMDP(P, gamma, horizon=3), lambda state, t: [state, t]),
        (FiniteMDP(unrolled(P, 3), gamma), lambda state, t: 3 * t + state),
    ):
        policy = mdp.cvar_optimal_policy(level, 0)
        own = own_law(P, gamma, 3, 0, lambda s, t, b, act=policy.act, seen=seen: act(seen(s, t), b), policy.budget)
        assert (
            policy.cvar - policy.error <= least <= cvar(own, level) + 1e-12 <= policy.cvar + policy.error < least + 0.01
        )
        assert score(*np.array(own).T, mdp.budget_cost(policy, 0)).w1 < 1e-12


@pytest.mark.parametrize(("level", "optimum"), [(0, 58.3814), (0.8, 91.3376), (0.98, 95)])
def test_the_betting_game(level, optimum):
    """Of Rigter et al. The rewards are the changes in money, so the cost here is 95 less than theirs."""

    def outcomes(money, stake):
        ends = [min(money + times * min(stake, money), 100) for times in (1, 10, -1)]
        return [(p, end, end - money, False) for p, end in zip((0.7, 0.05, 0.25), ends, strict=True)]

    mdp = FiniteMDP([[outcomes(money, stake) for stake in range(6)] for money in range(101)], 1, horizon=10)
    policy = mdp.cvar_optimal_policy(level, 5, tol=0.02)
    assert 95 + policy.cvar == pytest.approx(optimum, abs=5e-5)
    assert 95 + mdp.budget_cost(policy, 5).cvar(level) == pytest.approx(optimum, abs=5e-5)


@pytest.mark.parametrize(("gamma", "ends"), [(0.8, 0), (1, 0.6)])
def test_an_endless_table_from_a_random_start_against_rollouts(gamma, ends):
    rng = np.random.default_rng(0)
    P = random_table(rng, 4, 3, ends)
    if gamma == 1:  # so that every policy ends
        P = [[[(0.7 * p, *rest) for p, *rest in each] + [(0.3, 0, 0, True)] for each in row] for row in P]
    mdp = FiniteMDP(P, gamma)
    start = [0.5, 0, 0.2, 0.3]
    policy = mdp.cvar_optimal_policy(0.8, start, tol=0.01)
    table = np.array(P, float)
    count = 40_000
    states, budgets = rng.choice(4, count, p=start), np.full(count, policy.budget)
    costs, weights = np.zeros(count), np.ones(count)
    for _ in range(40):
        rows = table[states, policy.act(states, budgets)]
        drawn = (rng.random((count, 1)) > rows[:, :-1, 0].cumsum(axis=1)).sum(axis=1)
        _, states, rewards, ended = rows[np.arange(count), drawn].T
        states = states.astype(int)
        costs -= weights * rewards
        weights *= gamma * (1 - ended)
        budgets = (budgets + rewards) / gamma
    terms = policy.budget + np.maximum(costs - policy.budget, 0) / 0.2
    assert terms.mean() == pytest.approx(policy.cvar, abs=policy.error + 4 * terms.std() / count**0.5)
    law = mdp.budget_cost(policy, start)
    assert law.cvar(0.8) == pytest.approx(policy.cvar, abs=policy.error + law.error)
    assert score(costs, None, law).w1 < law.error + 4 * law.std() / count**0.5


def test_an_ample_budget_is_spent_on_the_mean_and_not_on_the_action_that_looks_best():
    """The worst half is the first outcome whatever is done. After the other, only action 2 is safe and cheap."""
    P = [
        [[(0.5, 0, -10.3, True), (0.5, 1, 0, False)]] * 3,
        [[(1, 0, -5, True)], [(1, 2, 0, False)], [(0.5, 0, -1, True), (0.5, 0, -6, True)]],
        [[(0.99, 0, 0, True), (0.01, 0, -50, True)], [(1, 0, -8, True)], [(1, 0, -1e30, True)]],
    ]
    mdp = FiniteMDP(P, 0.9)
    policy = mdp.cvar_optimal_policy(0.7, 0)
    assert policy.cvar == pytest.approx(10.3, abs=policy.error)
    assert mdp.budget_cost(policy, 0).mean() == pytest.approx(0.5 * 10.3 + 0.5 * 0.9 * 3.5)


def test_an_undiscounted_walk_that_could_go_on_for_ever():
    P = [[[(0.5, 0, -1, False), (0.5, 0, -1, True)], [(1, 0, -3.5, True)], [(1, 0, -1, False)]]]
    for level, least in ((0.4, 1 + 1 / 0.6), (0.9, 3.5)):
        policy = FiniteMDP(P, 1).cvar_optimal_policy(level, 0, tol=1e-3)
        assert abs(policy.cvar - least) <= policy.error < 0.002


def test_the_law_of_a_policy_that_ignores_its_budget():
    mdp = FiniteMDP(random_table(np.random.default_rng(1), 5, 2, ends=0), 0.8)
    actions = np.array([0, 1, 1, 0, 1])
    law = mdp.budget_cost(SimpleNamespace(budget=0, act=lambda states, _: actions[states]), 2)
    truth = mdp.cost(actions, 2, tol=1e-3)
    levels = (np.arange(20_000) + 0.5) / 20_000
    assert 0 < np.abs(law.ppf(levels) - truth.ppf(levels)).mean() <= law.error <= 0.02 * truth.std()


def test_a_tolerance_out_of_reach_warns_and_the_error_stays_true(monkeypatch):
    monkeypatch.setattr("distlqr.analytic.finite.risk.cvar.MAX_WORK", 10_000)
    with pytest.warns(AccuracyWarning, match="raise tol"):
        policy = FiniteMDP([[[(0.5, 0, 0, False), (0.5, 0, -1, False)]]], 0.5).cvar_optimal_policy(0.9, 0, tol=1e-3)
    assert abs(policy.cvar - 1.9) <= policy.error  # the cost is uniform on [0, 2]


LAKE = gymnasium.make("FrozenLake-v1").unwrapped.P


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FiniteMDP(LAKE, 0.9).cvar_optimal_policy(1, 0), "level"),
        (lambda: FiniteMDP(LAKE, 0.9).cvar_optimal_policy(0.5, [0, 1]), "a state, or 16 probabilities"),
        (lambda: FiniteMDP(LAKE, 0).cvar_optimal_policy(0.5, 0), "divided by gamma"),
        (lambda: FiniteMDP(LAKE, 1).cvar_optimal_policy(0.5, 0), "every policy to end"),
        (lambda: FiniteMDP([*LAKE.values()] * 3, 0.9999).cvar_optimal_policy(0.5, 0), "past the limit"),
        (lambda: FiniteMDP(LAKE, 1, horizon=2).cvar_optimal_policy(0, 0).act([0, 1, 2], 0), "steps taken"),
        (lambda: FiniteMDP(LAKE, 0.9).cvar_optimal_policy(0, 0).act([0, 1], [np.nan, 0]), "budgets must be finite"),
        (lambda: FiniteMDP(LAKE, 0.9).budget_cost([0] * 16, 0), "must have a budget"),
        (lambda: FiniteMDP(LAKE, 0.9).budget_cost(FiniteMDP(LAKE, 0.8).cvar_optimal_policy(0, 0), 0), "another gamma"),
        (lambda: FiniteMDP(LAKE, 0.9).budget_cost(SimpleNamespace(budget=0, act=lambda s, b: s + 4), 0), "actions"),
        (lambda: FiniteMDP(LAKE, 0.9).cost(SimpleNamespace(budget=0), 0), "budget_cost"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
