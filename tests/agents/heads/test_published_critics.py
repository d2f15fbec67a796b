"""The critics of today's agents, each against the fixed point that its update must have."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats

from distlqr.agents import CriticSettings, DistributionalDQN, TDCritic, Transitions
from distlqr.agents.heads import head_class

GAMMA = 0.8


def learned(head, rng, mean=10.0):
    """The mean and deviation that it learns of one state, which leads to itself at a normal cost of deviation 1."""
    x = np.zeros((4000, 1))
    costs = mean + rng.permutation(stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
    settings = CriticSettings(500, 64, 2e-2, (8,), n_steps=1, target_share=0.3)
    critic = TDCritic(head, GAMMA, 0, settings).fit(Transitions(x, x, costs, x, np.zeros(4000, bool)))
    values, weights = (each[0] for each in critic.predict([[0.0]]))
    return values @ weights, np.sqrt(np.cov(values, aweights=weights, ddof=0))


@pytest.mark.parametrize("head", ["two-hot", "hl-gauss"])
@pytest.mark.parametrize("mean", [10.0, -0.5])
def test_a_mean_target_has_the_right_mean_and_the_spread_of_one_step(head, mean, rng):
    """The return's deviation is 1.67."""
    assert learned(head, rng, mean) == pytest.approx((mean / (1 - GAMMA), 1), abs=0.15)


def test_fixed_c51_learns_the_return_s_law_where_its_support_is_fine(rng):
    assert learned("fixed-c51", rng, 0.5) == pytest.approx((2.5, 1 / np.sqrt(1 - GAMMA**2)), abs=0.15)


def test_tqc_reaches_the_fixed_point_of_a_target_without_its_cheapest_atoms(rng):
    draws = np.zeros(200_000)
    for _ in range(50):
        kept = np.sort(draws)[len(draws) * 2 // 25 :]
        draws = 10 + rng.normal(size=len(draws)) + GAMMA * rng.choice(kept, len(draws))
    assert draws.mean() > 50.8
    assert learned("tqc", rng) == pytest.approx((draws.mean(), draws.std()), abs=0.15)


def test_tqc_s_networks_share_nothing(rng):
    x = rng.normal(size=(50, 1))
    critic = TDCritic("tqc", GAMMA, 0, CriticSettings(1, atoms=6)).fit(Transitions(x, x, x, x, np.ones(50, bool)))
    values = critic._network(torch.ones(1, 1))[0][0]
    parameters = list(critic._network.online.parameters())
    first, second = (
        [each is not None and bool(each.any()) for each in torch.autograd.grad(part.sum(), parameters, None, True)]
        for part in values.chunk(2)
    )
    assert first == [not each for each in second]


def test_two_hot_shares_a_mean_between_neighbours_that_are_even_in_symlog():
    head = head_class("two-hot")(1, 4)
    head.span = torch.tensor([1 - np.e, np.e**2 - 1]).float()
    assert_allclose(head.support(), [1 - np.e, 0, np.e - 1, np.e**2 - 1], atol=1e-5)
    targets = torch.tensor([[-3, 5], [-9, -9], [9, 9]]).float()
    share = 1 / (np.e - 1)
    expected = [[0, 1 - share, share, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
    assert_allclose(head.target_probabilities(targets, torch.full((3, 2), 0.5)), expected, atol=1e-5)


@pytest.mark.parametrize("target", [0.0, 0.37, 1.0])
def test_hl_gauss_smooths_by_three_quarters_of_a_bin_and_keeps_a_mean_at_the_span_s_end(target):
    head = head_class("hl-gauss")(1, 57)
    head.span = torch.tensor([0.0, 1.0])
    found = head.target_probabilities(torch.tensor([[target]]), torch.ones(1, 1))[0].numpy()
    centres = np.linspace(-0.06, 1.06, 57)
    law = stats.norm(target, 0.75 * 0.02)
    assert_allclose(found, law.cdf(centres + 0.01) - law.cdf(centres - 0.01), atol=1e-4)
    assert found @ head.support().numpy() == pytest.approx(target, abs=1e-5)


@pytest.mark.parametrize(
    ("costs", "end"),
    [
        ([2, 2, -2, 2], 5 * np.std([2, 2, -2, 1])),  # the sum starts again with the terminal step, and with the cut one
        ([0] * 99 + [-7], 7),  # a rare reward must still fit
    ],
)
def test_fixed_c51_takes_its_unit_from_the_running_return(costs, end):
    rows = np.arange(len(costs))
    head = head_class("fixed-c51")(1, 101)
    head.follow_data(Transitions(rows, rows, costs, rows + 1, rows == 2, rows == 1), 0.5)
    assert_allclose(head.support(), np.linspace(-end, end, 101), atol=1e-5)


@pytest.mark.parametrize("head", ["two-hot", "hl-gauss", "fixed-c51", "tqc"])
def test_a_dqn_trains_it_and_its_models_load(head, tmp_path):
    model = DistributionalDQN("MlpPolicy", "CartPole-v1", head=head, learning_starts=20, batch_size=16)
    model.learn(40).save(tmp_path / "model")
    values, weights = DistributionalDQN.load(tmp_path / "model").cost_distribution(np.zeros(4))
    assert_allclose((values, weights), model.cost_distribution(np.zeros(4)))
    assert values.min() < -1  # the support holds the rewards
