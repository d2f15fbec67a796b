"""The fit to `SplitActorCritic`'s last policy."""

import io

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from distlqr.agents import SplitActorCritic, Transitions
from distlqr.agents.core.steps import Steps
from distlqr.agents.split.agent.final_fit import long_targets
from distlqr.agents.split.critic import SplitLearner
from distlqr.agents.split.settings import SETTINGS
from distlqr.experiments import make_vec_env

EPISODES = 1500
LENGTH = 30
GAMMA = 0.8
STATES = np.array([[0.0], [1.0]])


def episodes(residuals, actions):
    """Steps whose input is their time, and their transitions. The policy plays 0."""
    times = torch.arange(LENGTH).repeat(EPISODES)[:, None].float()
    steps = Steps(times, torch.tensor(residuals.ravel()).float(), torch.full((len(times),), GAMMA), times + 1)
    return steps, Transitions(times, actions, 0 * actions, times + 1, times[:, 0] == LENGTH - 1, None, 0 * actions)


def test_uncorrelated_residuals_keep_their_one_step_targets(rng):
    steps, data = episodes(*rng.normal(size=(2, EPISODES * LENGTH)))
    assert long_targets(steps, data, GAMMA) is steps


def test_a_hidden_offset_is_summed_along_the_less_explored_episodes(rng):
    offsets = rng.normal(size=EPISODES)
    wild = np.arange(EPISODES) % 3 == 0
    long = long_targets(*episodes(np.where(wild, 100, offsets).repeat(LENGTH), 1.0 * wild.repeat(LENGTH)), GAMMA)
    taken = (long.next_inputs - long.inputs)[:, 0]
    assert taken.min() > 5
    assert_allclose(long.discounts, GAMMA**taken, rtol=1e-5)
    each_step = long.costs * (1 - GAMMA) / (1 - long.discounts)
    assert_allclose(each_step.reshape((~wild).sum(), -1).T, np.tile(offsets[~wild], (len(long) // 1000, 1)), atol=1e-5)


@pytest.fixture
def trained(monkeypatch):
    monkeypatch.setitem(vars(SETTINGS), "final_transitions", (300, 1000))
    monkeypatch.setitem(vars(SETTINGS), "final_updates", 60)
    monkeypatch.setitem(vars(SETTINGS), "contradiction", 0)

    def make(steps=416, **arguments):
        envs = make_vec_env("scalar", 4, max_episode_steps=20)
        small = {"gamma": 0.6, "seed": 0, "learning_starts": 300, "batch_size": 32}
        return SplitActorCritic("LinearPolicy", envs, **small, **arguments).learn(steps)

    return make


def saved(model):
    stream = io.BytesIO()
    model.save(stream)
    stream.seek(0)
    return stream


def test_a_contradiction_is_a_quarter_of_a_deviation(trained, rng, monkeypatch):
    class Shifted:
        def predict(self, inputs, atoms):
            return values + shift * deviations, weights

    critic = trained(final_fit=False).critic
    monkeypatch.undo()
    inputs = rng.normal(size=(5, 2))
    values, weights = critic.predict(torch.from_numpy(inputs))
    deviations = np.sqrt([[np.cov(row, aweights=each, ddof=0)] for row, each in zip(values, weights, strict=True)])
    for shift in (0.3, 0.2):
        critic.review(Shifted(), inputs)
        assert (critic.report is not None) is (shift > 0.25)


@pytest.mark.parametrize("final_fit", [True, False])
def test_looking_starts_no_fit_and_the_law_is_saved_and_can_be_taken_over(trained, monkeypatch, final_fit):
    model = trained(final_fit=final_fit)
    other = trained(448)
    assert (model.critic.report is not None) is final_fit
    law = model.cost_distribution(STATES)
    monkeypatch.delattr(SplitLearner, "train")
    other.set_parameters(model.get_parameters())
    for each in (SplitActorCritic.load(saved(model)), other, model):
        assert_array_equal(each.cost_distribution(STATES), law)


def test_the_fit_can_be_asked_for_and_changes_no_later_training(trained):
    fitted = trained()
    asked = trained(final_fit=False)
    assert not np.array_equal(asked.cost_distribution(STATES), fitted.cost_distribution(STATES))
    assert_array_equal(asked.refit_critic().cost_distribution(STATES), fitted.cost_distribution(STATES))

    first, second = (
        trained(final_fit=each).learn(64, reset_num_timesteps=False).refit_critic().cost_distribution(STATES)
        for each in (True, False)
    )
    assert_array_equal(first, second)


def test_a_fit_without_enough_transitions_is_refused(trained):
    for model in (trained(320), trained(replayed_share=0.5), SplitActorCritic.load(saved(trained()))):
        with pytest.raises(ValueError, match="300 transitions"):
            model.refit_critic()
