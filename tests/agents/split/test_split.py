"""`split` against laws that are known in closed form."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from distlqr.agents import CriticSettings, TDCritic, Transitions
from distlqr.agents.split import Knots, SplitLearner, SplitSettings
from distlqr.agents.split.head import SplitHead
from distlqr.agents.split.perceptron import Perceptron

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


def test_scarce_data_stop_the_training_early():
    data, settings, found = chain(100), SplitSettings(safe_updates=10), []
    inputs, following = data.inputs()
    for updates in (30, 90):
        learner = SplitLearner(inputs, data.costs, np.full(100, GAMMA), following, updates, 0, settings)
        assert len(list(learner.train())) == updates
        found.append(learner.predict(inputs[:3], 8))
    np.testing.assert_array_equal(*found)


def test_equal_slopes_are_a_normal_law():
    knots, slopes, points = Knots(12), torch.tensor([[1.0], [3.0]]).expand(2, 11), torch.tensor([[-2.0, 0.3]] * 2)
    np.testing.assert_allclose(knots.cdf(slopes, points), stats.norm(0, [[1], [3]]).cdf(points), atol=1e-5)
    values, weights = knots.atoms((slopes @ knots.basis).numpy(), 128)
    assert distance(values[1], weights[1], stats.norm(0, 3)) < 0.008


def test_the_written_backward_pass_is_autograds():
    rng = torch.Generator().manual_seed(0)
    network, inputs = Perceptron(3, (5, 4), 2, rng), torch.randn(7, 3, generator=rng)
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
