"""`split` against laws that are known in closed form."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from distlqr.agents import CriticSettings, TDCritic, Transitions
from distlqr.agents.split.critic import SplitLearner
from distlqr.agents.split.critic.mixture import Mixture
from distlqr.agents.split.head import SplitHead
from distlqr.agents.split.knots import Knots
from distlqr.agents.split.perceptron import Perceptron
from distlqr.agents.split.settings import SETTINGS

GAMMA = 0.8
STATES, ACTIONS = np.array([[-1.0], [0.0], [1.0]]), np.array([[0.5], [-1.0], [0.0]])


def chain(count):
    """The cost is x + sin(u), and x' = u + N(0, 1). The policy plays 0, and the data play anything."""
    rng = np.random.default_rng(0)
    x, u, noise = rng.normal(size=(3, count, 1)) * np.array([1.5, 1, 1])[:, None, None]
    return Transitions(x, u, (x + np.sin(u))[:, 0], u + noise, np.ones(count, bool), next_actions=0 * u)


def fitted(transitions, updates, seed=0, atoms=None):
    return TDCritic("split", GAMMA, seed, CriticSettings(updates=updates, atoms=atoms)).fit(transitions)


def distance(values, weights, law):
    """W1 over the interquartile range."""
    levels = (np.arange(2000) + 0.5) / 2000
    quantiles = values[np.searchsorted(weights.cumsum()[:-1], levels)]
    return np.abs(quantiles - law.ppf(levels)).mean() / (law.ppf(0.75) - law.ppf(0.25))


def test_a_fitted_critic_can_be_pickled():
    critic = fitted(chain(500), 30)
    again = pickle.loads(pickle.dumps(critic))
    np.testing.assert_array_equal(again.predict(STATES, ACTIONS), critic.predict(STATES, ACTIONS))


def test_it_learns_action_values_from_off_policy_steps():
    prediction = fitted(chain(20_000), 900).predict(STATES, ACTIONS)
    means = (STATES + np.sin(ACTIONS) + GAMMA * ACTIONS)[:, 0]
    for values, weights, mean in zip(*prediction, means, strict=True):
        assert distance(values, weights, stats.norm(mean, GAMMA / np.sqrt(1 - GAMMA**2))) < 0.06


def test_nothing_follows_a_terminated_step():
    rng, ended = np.random.default_rng(0), np.ones(10_000, bool)
    x = rng.normal(size=(10_000, 1))
    costs = 1e6 + 100 * (x[:, 0] + rng.exponential(size=10_000))
    prediction = fitted(Transitions(x, x, costs, x, ended, terminated=ended), 600).predict(STATES)
    for values, weights, state in zip(*prediction, STATES[:, 0], strict=True):
        assert distance(values, weights, stats.expon(1e6 + 100 * state, 100)) < 0.1


@pytest.mark.parametrize("updates", [1, 40])
@pytest.mark.parametrize("cost", [0.0, 3.0])
def test_constant_costs_and_columns(updates, cost):
    data = replace(chain(100), costs=np.full(100, cost), actions=np.zeros((100, 1)))
    values, weights = fitted(data, updates, atoms=7).predict(STATES, ACTIONS)
    assert values.shape == weights.shape == (3, 7)
    np.testing.assert_allclose(values, cost / (1 - GAMMA), atol=1e-6)
    np.testing.assert_allclose(weights.sum(axis=1), 1)


def test_the_seed_alone_fixes_the_result_and_a_callback_may_predict():
    critic, seen = TDCritic("split", GAMMA, 0, CriticSettings(updates=20)), []
    critic.fit(chain(100), lambda update, loss: seen.append((update, loss, critic.predict(STATES, ACTIONS)[0])))
    assert [update for update, _, _ in seen] == list(range(1, 21))
    assert all(np.isfinite(loss) and np.isfinite(values).all() for _, loss, values in seen)
    np.testing.assert_array_equal(seen[-1][2], fitted(chain(100), 20).predict(STATES, ACTIONS)[0])
    assert not np.array_equal(seen[-1][2], fitted(chain(100), 20, seed=1).predict(STATES, ACTIONS)[0])


def test_scarce_data_stop_the_training_early(monkeypatch):
    monkeypatch.setitem(vars(SETTINGS), "safe_updates", 10)
    data, found = chain(100), []
    inputs, following = data.inputs()
    for updates in (30, 90):
        learner = SplitLearner(inputs, data.costs, np.full(100, GAMMA), following, updates, 0)
        assert len(list(learner.train())) == updates
        found.append(learner.predict(inputs[:3], 8))
    np.testing.assert_array_equal(*found)


def test_equal_slopes_are_a_normal_law():
    knots, slopes, points = Knots(12), torch.tensor([[1.0], [3.0]]).expand(2, 11), torch.tensor([[-2.0, 0.3]] * 2)
    np.testing.assert_allclose(knots.cdf(slopes, points), stats.norm(0, [[1], [3]]).cdf(points), atol=1e-5)
    values, weights = knots.atoms((slopes @ knots.basis).numpy(), 128)
    assert distance(values[1], weights[1], stats.norm(0, 3)) < 0.008


def random_mixture(rng):
    means, log_deviations, logits = (torch.randn(4, 6, generator=rng).requires_grad_() for _ in range(3))
    return Mixture(means, (log_deviations / 3).exp(), logits.softmax(dim=0)), (means, log_deviations, logits)


def test_a_mixtures_written_gradients_are_autograds():
    rng = torch.Generator().manual_seed(0)
    law, parameters = random_mixture(rng)
    points = torch.randn(5, 6, generator=rng)
    weights = torch.rand(5, 6, generator=rng).softmax(dim=0)
    components = torch.distributions.Normal(law.means.T, law.deviations.T)
    peer = torch.distributions.MixtureSameFamily(torch.distributions.Categorical(law.shares.T), components)
    losses = -(weights * peer.log_prob(points)).sum(dim=0)
    for_means, for_widths, for_logits = torch.autograd.grad(losses.sum(), parameters)
    with torch.no_grad():
        torch.testing.assert_close(law.gradients(points, weights), (losses, for_means, 3 * for_widths, for_logits))


def test_a_mixture_with_two_peaks_keeps_its_place_and_a_normal_law_is_centred():
    means = torch.tensor([[-1.0, 0.05], [3.0, 0.05]])
    deviations = torch.tensor([[0.01, 1.0], [0.01, 1.0]])
    values, weights = Mixture(means, deviations, torch.tensor([[0.3, 0.5], [0.7, 0.5]])).atoms(128)
    assert weights[0, np.abs(values[0] + 1) < 0.05].sum() == pytest.approx(0.3, abs=0.002)
    assert weights[0, np.abs(values[0] - 3) < 0.05].sum() == pytest.approx(0.7, abs=0.002)
    assert distance(values[1], weights[1], stats.norm()) < 0.01


def test_without_noise_a_slow_state_has_its_value_and_no_spread():
    """`x' = 0.98 x` at a cost of `x^2`. With a discount of 0.99, a step says little about its own value."""
    x = np.random.default_rng(0).uniform(-1.5, 1.5, (8000, 1))
    data = Transitions(x, 0 * x, x[:, 0] ** 2, 0.98 * x, np.ones(len(x), bool))
    values, weights = TDCritic("split", 0.99, 0, CriticSettings(updates=1200)).fit(data).predict(STATES)
    exact = STATES**2 / (1 - 0.99 * 0.98**2)
    assert np.sqrt((weights * (values - exact) ** 2).sum(axis=1)).max() < 0.02 * np.ptp(exact)


def test_a_rare_catastrophe_keeps_its_chance_among_many_one_hot_states():
    """Each of 60 states ends at a cost of its number, and with a chance of 2% at 500 more."""
    rng = np.random.default_rng(0)
    states = rng.integers(60, size=20_000)
    rows = np.eye(60)[states]
    ended = np.ones(len(rows), bool)
    data = Transitions(
        rows, rows[:, :0], states + 500.0 * (rng.random(len(rows)) < 0.02), rows, ended, terminated=ended
    )
    values, weights = fitted(data, 1200).predict(np.eye(60))
    gaps = values - np.arange(60)[:, None]
    assert (weights * (gaps > 400)).sum(axis=1).mean() == pytest.approx(0.02, abs=0.005)
    assert (weights * (np.abs(gaps) < 5)).sum(axis=1).mean() > 0.95


def test_a_scale_that_spans_orders_of_magnitude_does_not_run_away():
    """`x' = x e` with `e` log-normal, at a cost of `x`. So the mean is `x / (1 - gamma E[e])`."""
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(size=(10_000, 1)))
    data = Transitions(x, 0 * x, x[:, 0], x * rng.lognormal(-0.08, 0.4, x.shape), np.ones(len(x), bool))
    critic = fitted(data, 1200)
    values, weights = critic.predict([[1.0], [3.0]])
    assert critic.warning is None
    np.testing.assert_allclose((values * weights).sum(axis=1), np.array([1, 3]) / (1 - GAMMA), rtol=0.1)


@pytest.mark.parametrize("skip", [True, False])
def test_the_written_backward_pass_is_autograds(skip):
    rng = torch.Generator().manual_seed(0)
    network, inputs = Perceptron(3, (5, 4), 2, rng, skip), torch.randn(7, 3, generator=rng)
    weights = [each.requires_grad_() for each in network.weights]
    outputs = network(inputs)
    torch.testing.assert_close(network.gradients(2 * outputs), torch.autograd.grad(outputs.square().sum(), weights))


def test_the_head_learns_a_skewed_law():
    torch.manual_seed(0)
    head, features, rng = SplitHead(1, 64), torch.zeros(1, 1), torch.Generator().manual_seed(0)
    targets = torch.tensor(stats.expon.ppf((np.arange(500) + 0.5) / 500)).float()[None]
    optimizer = torch.optim.Adam(head.parameters(), 0.03)
    for _ in range(400):
        optimizer.zero_grad()
        head.loss(features, targets, torch.full_like(targets, 1 / 500), rng).backward()
        optimizer.step()
    values, weights = (each[0].detach().numpy() for each in head.atoms(features))
    assert distance(values, weights, stats.expon()) < 0.04
