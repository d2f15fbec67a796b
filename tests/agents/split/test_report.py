"""The law that `SplitActorCritic` reports after `learn`."""

import io

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from distlqr.agents import SplitActorCritic
from distlqr.agents.core.steps import Steps
from distlqr.agents.split.agent import algorithm, report
from distlqr.experiments import make_vec_env

EPISODES = 1500
LENGTH = 30
GAMMA = 0.8
STATES = np.array([[0.0], [1.0]])


def episodes(residuals):
    """Steps whose input is their time, and which of them are followed by the next row."""
    times = torch.arange(LENGTH).repeat(EPISODES)[:, None].float()
    steps = Steps(times, torch.tensor(residuals.ravel()).float(), torch.full((len(times),), GAMMA), times + 1)
    return steps, times[:, 0].numpy() < LENGTH - 1


def test_uncorrelated_residuals_keep_their_one_step_targets(rng):
    steps, continues = episodes(rng.normal(size=(EPISODES, LENGTH)))
    assert report.long_targets(steps, continues, rng.random(len(steps))) is steps


def test_a_hidden_offset_is_summed_along_the_calm_episodes(rng):
    offsets = rng.normal(size=EPISODES)
    wild = np.arange(EPISODES) % 3 == 0
    steps, continues = episodes(np.where(wild, 100, offsets).repeat(LENGTH))
    long = report.long_targets(steps, continues, wild.repeat(LENGTH).astype(float))
    taken = (long.next_inputs - long.inputs)[:, 0]
    assert taken.min() > 5
    assert_allclose(long.discounts, GAMMA**taken, rtol=1e-5)
    each_step = long.costs * (1 - GAMMA) / (1 - long.discounts)
    assert_allclose(each_step.reshape((~wild).sum(), -1).T, np.tile(offsets[~wild], (len(long) // 1000, 1)), atol=1e-5)


@pytest.mark.parametrize(("shift", "factor", "found"), [(0.2, 1, False), (0.3, 1, True), (0, 0.4, True)])
def test_a_contradiction_is_a_quarter_of_a_deviation(rng, shift, factor, found):
    values = 50 * rng.normal(size=(5, 2000))
    weights = np.full(values.shape, 1 / 2000)
    assert report.contradicts((values, weights), (factor * values + 50 * shift, weights)) is found


@pytest.fixture
def trained(monkeypatch):
    monkeypatch.setattr(algorithm, "_REPORT_ROWS", (300, 1000))
    monkeypatch.setattr(report, "_UPDATES", 60)
    monkeypatch.setattr(report, "_CONTRADICTION", 0)

    def make():
        envs = make_vec_env("scalar", 4, max_episode_steps=20)
        return SplitActorCritic("LinearPolicy", envs, gamma=0.6, seed=0, learning_starts=300, batch_size=32).learn(416)

    return make


def test_a_report_is_saved_and_can_be_taken_over(trained):
    model = trained()
    stream = io.BytesIO()
    model.save(stream)
    assert model.policy.critic.report is not None
    stream.seek(0)
    assert_array_equal(SplitActorCritic.load(stream).cost_distribution(STATES), model.cost_distribution(STATES))

    other = trained().learn(32)
    other.set_parameters(model.get_parameters())
    assert_array_equal(other.cost_distribution(STATES), model.cost_distribution(STATES))


def test_asking_for_the_law_changes_no_later_training(trained):
    laws = []
    for asks in (True, False):
        model = trained()
        before = model.cost_distribution(STATES) if asks else None
        laws.append(model.learn(64, reset_num_timesteps=False).cost_distribution(STATES))
        assert not np.array_equal(before, laws[-1])
    assert_array_equal(*laws)
