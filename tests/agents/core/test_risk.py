import gymnasium
import numpy as np
import pytest
from torch import tensor as T

from distlqr.agents import QRD4PG, QRDQN, CVaR, SplitActorCritic


def cvar(costs, weights, level):
    return CVaR(level)(costs, weights)


@pytest.mark.parametrize(("level", "expected"), [(0, 2.5), (0.5, 4), (0.9, 10)])
def test_cvar_by_hand(level, expected):
    assert cvar(T([[10.0, 1.0, 2.5]]), T([[0.1, 0.5, 0.4]]), level) == pytest.approx(expected)


class Gamble(gymnasium.Env):
    """A free step, and then a choice: action 0 costs 1, and action 1 costs 2 three times in ten."""

    observation_space = action_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.choosing = False
        return 0, {}

    def step(self, action):
        if not self.choosing:
            self.choosing = True
            return 1, 0.0, False, False, {}
        return 1, -2.0 * (self.np_random.random() < 0.3) if action else -1.0, True, False, {}


def test_a_dqn_acts_and_bootstraps_by_its_risk(tmp_path):
    quick = {"learning_starts": 1000, "train_freq": 1, "batch_size": 64, "tau": 0.1, "policy_kwargs": {"n_atoms": 10}}
    model = QRDQN("MlpPolicy", Gamble(), risk=CVaR(0.8), gamma=1, exploration=1, seed=0, **quick).learn(1500)
    assert model.predict(1, deterministic=True)[0] == 0
    np.testing.assert_allclose(model.cost_distribution(0)[0], 1, atol=0.15)

    model.save(tmp_path / "model")
    model.policy.save(tmp_path / "policy")
    assert QRDQN.load(tmp_path / "model").predict(1, deterministic=True)[0] == 0
    assert type(model.policy).load(tmp_path / "policy").predict(1)[0] == 0
    assert QRDQN.load(tmp_path / "model", risk=CVaR()).predict(1, deterministic=True)[0] == 1
    model.risk_level = 0
    assert model.predict(1, deterministic=True)[0] == 1


@pytest.mark.parametrize(
    ("algorithm", "env"), [(QRDQN, "CartPole-v1"), (QRD4PG, "Pendulum-v1"), (SplitActorCritic, "Pendulum-v1")]
)
def test_every_agent_takes_the_object_or_its_level(algorithm, env):
    assert algorithm("MlpPolicy", env, risk_level=0.9).risk == CVaR(0.9)
    assert algorithm("MlpPolicy", env, risk=CVaR(0.9)).risk_level == 0.9
    with pytest.raises(ValueError, match="give one of them"):
        algorithm("MlpPolicy", env, risk=CVaR(0.9), risk_level=0.5)
    with pytest.raises(ValueError, match="risk must be a"):
        algorithm("MlpPolicy", env, risk=0.9)
