"""`fit_critic` on a chain whose law is known."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from distlqr.agents import CriticSettings, CVaR
from distlqr.experiments import FittedCritic, check_episodes, fit_critic

SHORT = {"settings": CriticSettings(updates=400)}
ROUGH = {"settings": CriticSettings(updates=150, learning_rate=0.02), "head": "quantile"}


class Chain(gymnasium.Env):
    """Two steps. Each costs three times its action, plus standard noise."""

    observation_space = spaces.Discrete(3)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0
        return 0, {}

    def step(self, action):
        self.state += 1
        return self.state, -3.0 * action - self.np_random.normal(), self.state == 2, False, {}


def policy(states):
    return (states == 1).astype(int)


def means(critic):
    return CVaR(0)(critic.predict([0, 0, 1, 1], [0, 1, 0, 1]))


def logs(rng, actions):
    states = np.arange(len(actions)) % 2
    rewards = -3 * actions - rng.normal(size=len(actions))
    return {"obs": states, "action": actions, "reward": rewards, "next_obs": states + 1, "terminated": states == 1}


def test_from_an_environment_it_knows_every_action_and_can_be_kept(tmp_path):
    critic = fit_critic(Chain, policy, 0.5, steps=8000, **SHORT)
    assert critic.report.passed
    assert means(critic) == pytest.approx([1.5, 4.5, 0, 3], abs=0.4)
    assert CVaR(0.95)(critic.predict([0], [0])) == pytest.approx(1.5 + 2.063 * 1.25**0.5, abs=0.2)
    critic.save(tmp_path / "critic.pkl")
    loaded = FittedCritic.load(tmp_path / "critic.pkl")
    assert (means(loaded).tolist(), str(loaded)) == (means(critic).tolist(), str(critic))
    with pytest.raises(ValueError, match="exists"):
        critic.save(tmp_path / "critic.pkl")


def test_where_nothing_is_random_it_predicts_one_cost():
    class Sure(Chain):
        def step(self, action):
            self.state += 1
            return self.state, -3.0 * action, self.state == 2, False, {}

    critic = fit_critic(Sure, policy, 0.5, steps=500, explore=False, **SHORT)
    assert critic.report.passed
    assert critic.predict([0, 1], [0, 1])[0] == pytest.approx(np.array([[1.5], [3]]), abs=0.05)


def test_noise_that_is_drawn_at_the_reset_still_gets_a_law():
    class Fated(Chain):
        def reset(self, *, seed=None, options=None):
            found = super().reset(seed=seed)
            self.noises = self.np_random.normal(size=2)
            return found

        def step(self, action):
            self.state += 1
            return self.state, -3.0 * action - self.noises[self.state - 1], self.state == 2, False, {}

    critic = fit_critic(Fated, policy, 0.5, steps=4000, explore=False, **SHORT)
    assert CVaR(0.95)(critic.predict([0], [0])) == pytest.approx(1.5 + 2.063 * 1.25**0.5, abs=0.3)


@pytest.mark.parametrize("given", [None, policy])
def test_a_policys_own_logs_are_checked_on_a_part_that_was_held_out(rng, given):
    own = logs(rng, np.arange(4000) % 2)
    critic = fit_critic(own, given, 0.5, **ROUGH)
    assert (critic.report.passed, critic.report._config()["episodes"], critic.notes) == (True, 500, ())
    assert check_episodes(critic, logs(rng, np.arange(4000) % 2)).passed


def test_another_policys_logs_are_fitted_but_not_checked(rng):
    with pytest.warns(UserWarning, match="Nothing has checked this critic"):
        critic = fit_critic(logs(rng, rng.integers(2, size=4000)), policy, 0.5, **ROUGH)
    assert critic.report is None
    assert "Nothing has checked" in str(critic)
    assert means(critic) == pytest.approx([1.5, 4.5, 0, 3], abs=0.25)
