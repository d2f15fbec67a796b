import itertools
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env

from distlqr.agents import D4PG, IQND4PG, QRD4PG, SDPG, NonFiniteLossError
from distlqr.agents.online import replay

QUICK = {"learning_starts": 100, "batch_size": 64, "seed": 0, "train_freq": 1}
STORED = Path(__file__).with_name("stored")


class Counter(gymnasium.Env):
    """Episodes of three steps that observe the step's number, in float64 and with a lopsided box."""

    def __init__(self, cost=lambda env, action: 1.0, high=3.0):
        self.observation_space, self.action_space = Box(0, 3, (1,), np.float64), Box(-1, high, (1,), np.float64)
        self.cost = cost

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        return np.zeros(1), {}

    def step(self, action):
        self.t += 1
        return np.array([self.t % 3], float), -self.cost(self, action[0]), False, self.t == 3, {}


@pytest.mark.parametrize(("handled", "expected"), [(True, 2.0), (False, 1.0)])
def test_time_limits_bootstrap(handled, expected):
    buffer = {"handle_timeout_termination": handled}
    model = QRD4PG("MlpPolicy", Counter(), gamma=0.5, tau=0.2, n_steps=2, replay_buffer_kwargs=buffer, **QUICK).learn(
        500
    )
    values, weights = model.cost_distribution([2.0], [0.5])
    assert values @ weights == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(("cost", "gamma", "expected"), [(0.0, 1.0, 0.0), (-1.0, 0.9, -10.0)])
def test_an_impossibly_low_cost_does_not_sustain_itself(cost, gamma, expected):
    model = QRD4PG("MlpPolicy", Counter(lambda env, action: cost), gamma=gamma, tau=0.005, **QUICK).learn(101)
    for network in (model.critic.online, model.critic.target):
        network.head.quantiles.bias.data -= 2
    values, weights = model.learn(400).cost_distribution([2.0])
    assert values @ weights == pytest.approx(expected, abs=0.2)


class StopAt(BaseCallback):
    def _on_step(self):
        return self.n_calls < 5


def test_no_transition_crosses_an_episode_s_end():
    envs = make_vec_env(lambda: Counter(lambda env, action: env.t), 2)
    model = QRD4PG("MlpPolicy", envs, gamma=1.0, n_steps=3, buffer_size=64, learning_starts=1000)
    for steps, callback, reset in ((40, None, True), (8, None, True), (99, StopAt(), False), (14, None, False)):
        model.learn(steps, callback, reset_num_timesteps=reset)
    batch = model.replay_buffer.sample(2000)
    first, last = batch.observations.numpy(), (batch.next_observations.numpy() - 1) % 3 + 1
    assert (last > first).all()
    assert_array_equal(-batch.rewards, (last * (last + 1) - first * (first + 1)) / 2)


def test_the_risk_level_changes_the_action():
    def cost(env, action):  # the mean is least at 1, and the worse outcome at 0
        return (action - 1) ** 2 / 2 + (action + 1) * env.np_random.choice([-1, 1])

    def action(level):
        model = QRD4PG(
            "MlpPolicy",
            Counter(cost),
            gamma=0.0,
            risk_level=level,
            **QUICK | {"learning_starts": 1500, "batch_size": 256},
        )
        return model.learn(2200).predict([0.0])[0][0]

    assert action(0.0) == pytest.approx(1, abs=0.35)
    assert action(0.6) == pytest.approx(0, abs=0.35)


def test_saved_models_predict_the_same_in_a_new_process(tmp_path):
    obs, expected = np.array([[0.6, 0.8, 1.0]], np.float32), []
    for algorithm, policy in (
        (D4PG, "MlpPolicy"),
        (QRD4PG, "LinearPolicy"),
        (IQND4PG, "MlpPolicy"),
        (SDPG, "LinearPolicy"),
    ):
        model = algorithm(policy, "Pendulum-v1", risk_level=0.5, tensorboard_log=str(tmp_path), **QUICK).learn(130)
        model.save(tmp_path / algorithm.__name__)
        expected += [model.predict(obs)[0], *model.cost_distribution(obs)]
    code = f"""
import numpy as np
from distlqr import agents
obs, found = np.array({obs.tolist()}, np.float32), []
for name in ("D4PG", "QRD4PG", "IQND4PG", "SDPG"):
    model = getattr(agents, name).load(name)
    assert model.risk_level == 0.5
    found += [model.predict(obs)[0], *model.cost_distribution(obs)]
np.save("found.npy", np.hstack(found))
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert_array_equal(np.load(tmp_path / "found.npy"), np.hstack(expected))
    assert list((tmp_path / "SDPG_1").glob("events*"))
    resumed = SDPG.load(tmp_path / "SDPG", make_vec_env("Pendulum-v1", 1)).learn(10, reset_num_timesteps=False)
    assert resumed.num_timesteps == 140
    with pytest.raises(ValueError, match="sample critic"):
        D4PG.load(tmp_path / "SDPG")


@pytest.mark.parametrize("algorithm", [D4PG, QRD4PG, IQND4PG, SDPG])
def test_models_of_format_1_still_load(algorithm):
    model, obs = algorithm.load(STORED / algorithm.__name__), np.array([0.6, 0.8, 1.0])
    found = np.concatenate([model.predict(obs)[0], *model.cost_distribution(obs)])
    assert_allclose(found, np.load(STORED / "expected.npz")[algorithm.__name__], rtol=1e-4)


def test_the_linear_gain_is_in_physical_units():
    model = QRD4PG("LinearPolicy", Counter(lambda env, action: (action - 1) ** 2), gamma=0.0, **QUICK).learn(300)
    assert model.gain[0, 0] > 0
    assert_allclose(model.predict([[0.0], [1.5]])[0], [[0], 1.5 * model.gain[0]], atol=1e-6)


@pytest.mark.parametrize("algorithm", [D4PG, QRD4PG])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_non_finite_loss_stops_before_the_weights(algorithm, bad):
    env = Counter()
    model = algorithm("MlpPolicy", env, **QUICK).learn(110)
    env.cost = lambda env, action: bad
    with pytest.raises(NonFiniteLossError, match="non-finite"):
        model.learn(50, reset_num_timesteps=False)
    assert all(weight.isfinite().all() for weight in model.policy.parameters())


def test_unsuitable_spaces_and_settings():
    with pytest.raises(ValueError, match="must be bounded"):
        D4PG("MlpPolicy", Counter(high=np.inf))
    env = Counter()
    env.action_space = Discrete(2)
    with pytest.raises(ValueError, match="must be Boxes"):
        D4PG("MlpPolicy", env)
    with pytest.raises(ValueError, match="risk_level"):
        D4PG("MlpPolicy", Counter(), risk_level=95)


@pytest.mark.parametrize(("share", "oldest"), [(1.0, 40), (0.25, 85)])
def test_batches_come_from_the_newest_share_of_a_buffer_that_has_wrapped(share, oldest):
    steps = itertools.count()
    model = QRD4PG("MlpPolicy", Counter(lambda env, action: next(steps)), buffer_size=60, **QUICK).learn(100)
    batch = replay.sample(model.replay_buffer, None, 3000, share)
    assert_array_equal(np.unique(-batch.rewards), np.arange(oldest, 100))


@pytest.mark.parametrize("share", [0, 1.5])
def test_a_replayed_share_outside_the_buffer_is_refused(share):
    with pytest.raises(ValueError, match=r"replayed_share must be in \(0, 1\]"):
        QRD4PG("MlpPolicy", Counter(), replayed_share=share)
