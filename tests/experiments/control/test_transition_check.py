import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import RecurrentPPO
from scipy import stats
from stable_baselines3 import DDPG, PPO, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

from distlqr.agents import QRD4PG
from distlqr.analytic import preset
from distlqr.envs import LQREnv
from distlqr.experiments import ExactScoreCallback


def scalar():
    return gymnasium.make("distlqr/LQR-v0", problem="scalar", max_episode_steps=10)


def two(make=scalar):
    return make_vec_env(make, 2, seed=0)


class Changed(gymnasium.Wrapper):
    def __init__(self, env, step):
        super().__init__(env)
        self.change = step

    def step(self, action):
        return self.change(self.env.step, action)


def scaled(step, action):
    observation, reward, *rest = step(action)
    return observation, 0.9 * reward, *rest


def repeated(step, action):
    step(action)
    return step(action)


def terminating(step, action):
    observation, reward, _, truncated, info = step(action)
    return observation, reward, truncated, False, info


class ScaledVec(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, *rest = self.venv.step_wait()
        return observations, 0.9 * rewards, *rest


class Foreign(gymnasium.Env):
    """The scalar plant as a user might write it."""

    observation_space, action_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,)), gymnasium.spaces.Box(-1, 1, (1,))

    def __init__(self, deviation=1.0):
        self.deviation = deviation

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.t = self.np_random.normal(size=1), 0
        return self.x.astype(np.float32), {}

    def step(self, u):
        cost, self.t = self.x @ self.x + u @ u, self.t + 1
        self.x = self.x + u + self.deviation * self.np_random.normal(size=1)
        return self.x.astype(np.float32), -cost, False, self.t == 10, {}


def scored(env, algorithm=QRD4PG, problem="scalar", settings=None, **arguments):
    callback = ExactScoreCallback(problem, states=2, rollouts=16, **arguments)
    quick = {"n_steps": 64, "n_epochs": 1} if algorithm is PPO else {"learning_starts": 248}
    model = algorithm("MlpPolicy", env, gamma=callback.problem.gamma, seed=0, **quick, **(settings or {}))
    model.learn(260, callback)
    return callback.history[-1].get("caveat", "")


@pytest.mark.parametrize("algorithm", [QRD4PG, PPO])
@pytest.mark.parametrize(
    ("env", "message"),
    [
        (lambda: Changed(scalar(), scaled), "rewards differ.*Changed"),
        (lambda: ScaledVec(two()), "rewards differ.*ScaledVec"),
        (lambda: ScaledVec(VecNormalize(two())), "rewards differ"),
        (lambda: VecNormalize(VecNormalize(two())), "observations are not the plant's"),
        (lambda: VecNormalize(VecNormalize(two(), norm_obs=False)), "rewards differ"),
        (lambda: Changed(scalar(), repeated), "actions are repeated"),
        (lambda: Changed(scalar(), lambda step, action: step(action / 2)), "other actions"),
        (lambda: Changed(scalar(), terminating), "episodes terminate"),
        (lambda: Changed(Foreign(), scaled), "rewards differ"),
        (lambda: Foreign(deviation=3), "do not follow the problem's dynamics"),
    ],
)
def test_what_cannot_be_undone_is_refused(env, message, algorithm):
    with pytest.raises(ValueError, match=message):
        scored(env(), algorithm)


def test_clipped_rewards_are_refused_beside_a_scale():
    with pytest.raises(ValueError, match=r"rewards differ.*ClipReward"):
        scored(wrappers.ClipReward(Changed(scalar(), scaled), -20, 0), reward_scale=0.9)


def test_hidden_costs_are_checked_too():
    env = Changed(gymnasium.make("distlqr/LQG-v0", observation="estimate"), scaled)
    with pytest.raises(ValueError, match="rewards differ"):
        scored(env, problem="data-center-lqg")


@pytest.mark.parametrize(
    ("env", "scale"),
    [
        (lambda: wrappers.DtypeObservation(scalar(), np.float32), 1),
        (lambda: VecNormalize(ScaledVec(two()), clip_reward=1e6, clip_obs=1e6), 0.9),
        (lambda: VecNormalize(two(Foreign), clip_reward=1e6, clip_obs=1e6), 1),
    ],
)
def test_what_can_be_undone_is_scored_with_no_caveat(env, scale):
    assert scored(env(), reward_scale=scale) == ""


def test_biased_critics_get_a_caveat():
    assert "of the recent rewards" in scored(VecNormalize(two(), clip_reward=1), DDPG)
    assert scored(VecNormalize(two(), clip_reward=1, clip_obs=1e6)) == ""  # our agents replay the task's own rewards
    assert "of the recent observations" in scored(VecNormalize(two(), clip_obs=1), PPO)
    assert "target noise" in scored(scalar(), TD3)
    assert "several steps" in scored(scalar(), settings={"n_steps": 3})
    assert scored(scalar(), DDPG) == ""


def test_two_histograms_are_different_noises():
    first, second = (preset("scalar", noise=stats.rv_histogram((counts, [-1, 0, 1]))) for counts in ([1, 1], [9, 10]))
    with pytest.raises(ValueError, match="differ in noise"):
        scored(LQREnv(first), problem=second)


def test_a_recurrent_model_is_refused():
    with pytest.raises(ValueError, match="RecurrentPPO is not supported"):
        RecurrentPPO("MlpLstmPolicy", scalar(), gamma=0.6).learn(1, ExactScoreCallback("scalar"))
