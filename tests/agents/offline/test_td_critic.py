from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from distlqr.agents import CriticSettings, TDCritic, Transitions
from distlqr.agents.split.settings import SETTINGS


def coin_flips(terminated=None):
    """Costs of 0 or 1 at gamma = 1/2 sum to a uniform variable on [0, 2]."""
    rng = np.random.default_rng(0)
    x, following = rng.normal(size=(2, 8000, 1))
    return Transitions(x, x, rng.integers(0, 2, 8000).astype(float), following, np.arange(8000) % 8 == 7, terminated)


def fitted(head, data=None, seed=0, **settings):
    return TDCritic(head, 0.5, seed, CriticSettings(**{"updates": 400, "batch_size": 128, **settings})).fit(
        data or coin_flips()
    )


@pytest.mark.parametrize("head", ["quantile", "categorical", "iqn", "sample"])
def test_each_head_learns_a_known_law(head):
    values, weights = fitted(head).predict([[0.0]])
    assert stats.wasserstein_distance(values[0], np.linspace(0, 2, 2000), weights[0]) < 0.05


def test_soap_learns_the_known_law_too():
    values, weights = fitted("quantile", optimizer="soap").predict([[0.0]])
    assert stats.wasserstein_distance(values[0], np.linspace(0, 2, 2000), weights[0]) < 0.05
    assert not np.allclose(values, fitted("quantile").predict([[0.0]])[0], atol=1e-4)


def test_weight_decay_follows_the_data():
    """At a rate of 0.01 for one update, a decay of 800,000 over 8,000 transitions halves the hidden weights."""

    def size(**settings):
        critic = fitted("quantile", updates=1, learning_rate=0.01, **settings)
        return critic._network.online.body[0].weight.norm().item()

    assert size(weight_decay=800_000) / size() == pytest.approx(0.5, abs=0.02)


def test_early_stopping_makes_three_updates_in_ten_transitions(monkeypatch):
    monkeypatch.setattr("distlqr.agents.offline.training.SETTINGS", replace(SETTINGS, safe_updates=10))
    data, losses = coin_flips().first(100), []
    stopped = TDCritic("quantile", 0.5, 0, CriticSettings(updates=50, early_stopping=True))
    stopped.fit(data, lambda _, loss: losses.append(loss))
    assert (len(losses), len(set(losses))) == (50, 30)
    assert_array_equal(stopped.predict([[0.0]]), fitted("quantile", data, updates=30, batch_size=256).predict([[0.0]]))


def test_termination_stops_the_bootstrap():
    values, weights = fitted("quantile", coin_flips(np.ones(8000, bool))).predict([[0.0]])
    assert (values * weights).sum() == pytest.approx(0.5, abs=0.05)


def test_the_huber_loss_shrinks_the_spread():
    assert fitted("quantile", kappa=1.0, atoms=16).predict([[0.0]])[0].std() < 0.9 * stats.uniform(0, 2).std()


def test_the_seed_alone_fixes_the_result():
    state = torch.get_rng_state()
    first, again, other = (fitted("iqn", seed=seed, updates=5).predict([[1.0]])[0] for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert torch.equal(state, torch.get_rng_state())


def test_lookahead_stops_at_an_episode_s_end():
    x, last, terminated = np.zeros((5, 1)), np.array([0, 1, 0, 0, 1], bool), np.array([0, 0, 0, 0, 1], bool)
    total, discount, stop = Transitions(x, x, np.array([1, 2, 4, 8, 16.0]), x, last, terminated).lookahead(0.5, 2)
    assert_allclose([total, discount, stop], [[2, 2, 8, 16, 16], [0.25, 0.5, 0.25, 0, 0], [1, 1, 3, 4, 4]])


def test_bad_input():
    x = np.zeros((2, 1))
    with pytest.raises(ValueError, match="costs must be finite"):
        Transitions(x, x, np.array([1, np.nan]), x, np.ones(2, bool))
    with pytest.raises(ValueError, match="choices are quantile"):
        fitted("qr")
    with pytest.raises(ValueError, match="updates must be"):
        CriticSettings(updates=0)
    with pytest.raises(ValueError, match="optimizer must be 'adam' or 'soap'"):
        CriticSettings(optimizer="sgd")


@pytest.mark.parametrize("head", ["quantile", "categorical"])
def test_action_values_are_the_target_policy_s_however_long_the_targets(head):
    """The cost is the action, which the behaviour draws and the policy leaves at 0. So the return is the first one."""
    x, u = np.random.default_rng(0).random((2, 8000, 1))
    data = Transitions(x, u, u[:, 0], x[::-1].copy(), np.arange(8000) % 8 == 7, next_actions=0 * u)
    critic = fitted(head, data, n_steps=5, atoms=32)
    values, weights = critic.predict([[0.5], [0.5]], [[0.2], [0.9]])
    assert_allclose((values * weights).sum(axis=1), [0.2, 0.9], atol=0.15)  # the behaviour's would be 0.5 more
    with pytest.raises(ValueError, match="needs actions"):
        critic.predict([[0.5]])


def test_lookahead_goes_on_only_while_the_behaviour_follows_the_policy():
    x, u = np.zeros((4, 1)), np.array([[1.0], [0], [1], [0]])
    data = Transitions(x, u, np.ones(4), x, np.zeros(4, bool), next_actions=0 * u)
    assert_array_equal(data.lookahead(0.5, 4)[2], [1, 1, 3, 3])
