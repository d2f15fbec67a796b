import numpy as np
import pytest
from scipy import stats

from distlqr.agents import CriticSettings, TDCritic, Transitions
from distlqr.agents.offline.target_length import target_steps

GAMMA, EPISODES, STEPS = 0.7, 500, 30


def moods(seen, **fields):
    """Each step costs the episode's mood, a standard normal variable, plus fresh noise of deviation 1/2."""
    rng = np.random.default_rng(0)
    mood = np.repeat(rng.normal(size=(EPISODES, 1)), STEPS, axis=0)
    x, costs = seen * mood, mood[:, 0] + rng.normal(size=len(mood)) / 2
    return Transitions(x, x, costs, x, np.arange(len(x)) % STEPS == STEPS - 1, **fields)


@pytest.mark.parametrize(("head", "updates"), [("quantile", 300), ("split", 600)])
def test_a_hidden_state_lengthens_the_targets_and_the_spread_comes_right(head, updates):
    deviation = np.sqrt(1 / (1 - GAMMA) ** 2 + 1 / 4 / (1 - GAMMA**2))
    truth = stats.norm(0, deviation).ppf(np.linspace(0.001, 0.999, 999))
    errors = []
    for n_steps in (None, 1):
        critic = TDCritic(head, GAMMA, 0, CriticSettings(updates, 128, n_steps=n_steps)).fit(moods(seen=False))
        (values,), (weights,) = critic.predict([[0.0]])
        errors.append(stats.wasserstein_distance(values, truth, weights) / deviation)
    assert errors[0] < 0.15 and errors[1] > 0.3


def test_a_markov_state_and_off_policy_data_keep_short_targets():
    assert target_steps(moods(seen=False), GAMMA, 0) == 10
    assert target_steps(moods(seen=True), GAMMA, 0) == 1
    assert target_steps(moods(seen=False, next_actions=np.ones((EPISODES * STEPS, 1))), GAMMA, 0) == 1
