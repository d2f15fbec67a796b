"""Whatever the package fits, trains or loads is probed, scored and checked as it is."""

import copy
import subprocess
import sys
from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from scipy import special, stats
from stable_baselines3 import HerReplayBuffer
from stable_baselines3.common.envs import BitFlippingEnv
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize, VecTransposeImage

from distlqr import agents
from distlqr.agents import CriticSettings, CVaR, TDCritic, Transitions
from distlqr.analytic import preset
from distlqr.analytic.atoms import Atoms, midpoints
from distlqr.envs import ProbeEnv
from distlqr.experiments import check_critic, check_episodes, evaluate, evaluate_discrete, probe
from distlqr.experiments.predictors import Predictor, as_predictor
from distlqr.experiments.probes.data import ProbeTask, true_costs

sb3_contrib = pytest.importorskip("sb3_contrib")
pytestmark = pytest.mark.filterwarnings("ignore::distlqr.experiments.SignWarning", "ignore:the model has made no")
SCORES = special.ndtri(midpoints(64))
TINY = {"queries": 4, "rollouts": 2}
LIGHT = {"gamma": 0.9, "buffer_size": 100, "seed": 0}
MEANS = np.array([5.0, -5.0, 0.0])


class Doors(gymnasium.Env):
    """One step from one of three states, whose mean costs are not in order."""

    observation_space = spaces.Discrete(3)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = int(self.np_random.integers(3))
        return self.state, {}

    def step(self, action):
        return self.state, -MEANS[self.state] - self.np_random.normal(), True, False, {}


def stay(observations):
    return np.zeros(len(observations), int)


def played(env, count, steps):
    episodes = []
    for seed in range(count):
        first = env.reset(seed=seed)[0]
        later, rewards, terminations, _, _ = zip(*(env.step(0) for _ in range(steps)), strict=True)
        flags = {"terminations": terminations, "truncations": np.arange(steps) == steps - 1}
        episodes.append({"observations": [first, *later], "actions": [0] * steps, "rewards": rewards, **flags})
    return episodes


@pytest.mark.parametrize("form", ["episodes", "one-hot"])
def test_a_fitted_critic_is_checked_as_it_is(form):
    data = episodes = played(Doors(), 3000, 1)
    if form == "one-hot":
        states = np.eye(3)[[each["observations"][0] for each in episodes]]
        actions = np.eye(2)[stay(states)]
        rewards = [each["rewards"] for each in episodes]
        data = Transitions.from_rewards(states, actions, rewards, states, 1 + stay(states), next_actions=actions)
    critic = TDCritic("quantile", 0.9, settings=CriticSettings(updates=300, learning_rate=0.01)).fit(data)
    assert check_critic(critic, Doors, stay).passed
    assert check_episodes(critic, episodes).passed
    if form == "episodes":
        assert CVaR(0.9)(critic.predict([0, 1, 2])) == pytest.approx(MEANS + stats.norm.pdf(1.2816) / 0.1, abs=0.3)
        with pytest.warns(UserWarning, match="not among those of the fit"):
            critic.predict([7])


def test_a_fitted_critic_is_probed_and_scored_as_its_predict_is():
    task = ProbeTask(ProbeEnv())
    critic = TDCritic("quantile", 0.9, settings=CriticSettings(updates=2, atoms=4)).fit(task.transitions(200, 0))
    by_function = probe(lambda _: critic.predict(*task.queries)[0].reshape(-1, 2, 4), task.env)
    assert probe(critic)._rows() == by_function._rows()
    x = np.linspace(-1, 1, 20)
    critic = TDCritic("quantile", 0.6, settings=CriticSettings(updates=2)).fit(Transitions(x, x, x**2, x, x > 2))
    assert evaluate(critic, "scalar", states=3).summary() == evaluate(critic.predict, "scalar", states=3).summary()
    with pytest.raises(ValueError, match="gives costs"):
        evaluate(critic, "scalar", rewards=True)


def test_one_adapter_serves_everywhere():
    class Exact(Predictor):
        def __init__(self, gamma, law):
            self.gamma, self.law = gamma, law

        def __call__(self, observations, actions=None):
            return Atoms.of(self.law(observations, actions).ppf(midpoints(64)[:, None]).T)

    on_probe = true_costs(ProbeEnv())
    assert probe(Exact(0.9, lambda states, actions: on_probe[states.argmax(axis=1), actions]), ProbeEnv()).passed
    loop = preset("scalar").closed_loop(preset("scalar").optimal_gain())
    assert evaluate(Exact(0.6, lambda states, _: loop.cost(states)), "scalar", states=3).w1_rel.max() < 0.05
    assert check_critic(Exact(0.9, lambda states, _: stats.norm(MEANS[states])), Doors, stay).passed


def test_a_model_and_its_file_are_scored_as_its_cost_distribution_is(tmp_path):
    env = gymnasium.make("distlqr/DiscreteLQR-v0", problem="scalar")
    model = agents.QRDQN("MlpPolicy", env, **LIGHT | {"gamma": 0.6})
    model.save(tmp_path / "model.zip")
    expected = evaluate_discrete(model.cost_distribution, env, states=2).summary()
    before = np.random.get_state()[1].copy(), torch.get_rng_state()  # noqa: NPY002
    for critic in (model, tmp_path / "model.zip"):
        assert evaluate_discrete(critic, env, states=2).summary() == expected
    assert (np.random.get_state()[1] == before[0]).all()  # noqa: NPY002
    assert torch.equal(torch.get_rng_state(), before[1])


def test_reading_a_model_leaves_its_batch_statistics_and_its_mode():
    class Features(BaseFeaturesExtractor):
        def __init__(self, space):
            super().__init__(space, 12)
            self.layers = torch.nn.Sequential(torch.nn.BatchNorm1d(12), torch.nn.Dropout(0.5))

        def forward(self, observations):
            return self.layers(observations)

    options = {"n_quantiles": 4, "features_extractor_class": Features}
    model = sb3_contrib.QRDQN("MlpPolicy", ProbeEnv(), policy_kwargs=options, **LIGHT)
    model.policy.set_training_mode(True)
    before = copy.deepcopy(model.policy.state_dict())
    found = as_predictor(model)(np.eye(12, dtype=np.float32)).values
    assert model.quantile_net.training
    assert all(torch.equal(value, before[key]) for key, value in model.policy.state_dict().items())
    model.policy.set_training_mode(False)
    assert np.array_equal(found, as_predictor(model)(np.eye(12, dtype=np.float32)).values)


def test_a_function_sees_images_as_the_vector_environment_gives_them(rng):
    class Pixels(Doors):
        observation_space = spaces.Box(0, 255, (8, 8, 3), np.uint8)

    images = rng.integers(256, size=(2, 8, 8, 3), dtype=np.uint8)
    critic = as_predictor(lambda seen: seen.reshape(2, -1), env=VecTransposeImage(DummyVecEnv([Pixels])))
    assert np.array_equal(critic(images).values, images.transpose(0, 3, 1, 2).reshape(2, -1))


def test_tqcs_networks_are_not_taken_for_finer_levels():
    env = gymnasium.make("distlqr/LQR-v0", problem="scalar", max_episode_steps=3)
    floors = []
    for count in (1, 4):
        options = {"n_critics": count, "n_quantiles": 10, "net_arch": [4]}
        model = sb3_contrib.TQC("MlpPolicy", env, policy_kwargs=options, **LIGHT | {"gamma": 0.6})
        floors.append(evaluate(model, "scalar", states=2).floor.w1)
        assert "10 equally weighted atoms" in " ".join(check_critic(model, env, **TINY).notes)
    assert floors[0] == pytest.approx(floors[1])


def test_logs_are_read_through_the_statistics_of_training(tmp_path):
    make = partial(gymnasium.make, "CartPole-v1")
    env = VecNormalize(DummyVecEnv([make]))
    model = sb3_contrib.QRDQN("MlpPolicy", env, policy_kwargs={"n_quantiles": 4}, **LIGHT).learn(40)
    model.save(tmp_path / "model.zip")
    env.save(tmp_path / "statistics.pkl")
    episodes = played(make(), 8, 4)
    expected = check_episodes(model, episodes).predicted_mean
    assert check_episodes(model, episodes, policy=model.predict).predicted_mean == expected
    assert check_episodes(tmp_path / "model.zip", episodes).predicted_mean != pytest.approx(expected)
    for statistics in (env, tmp_path / "statistics.pkl"):
        assert check_episodes(tmp_path / "model.zip", episodes, vec_normalize=statistics).predicted_mean == expected

    env.training = env.norm_reward = False
    with pytest.warns(UserWarning, match="norm_reward=False"):
        assert "norm_reward=False" in " ".join(check_episodes(model, episodes).notes)


def test_a_model_with_hindsight_replay_loads_without_its_environment(tmp_path):
    env = BitFlippingEnv(3, continuous=True)
    model = sb3_contrib.TQC("MultiInputPolicy", env, replay_buffer_class=HerReplayBuffer, **LIGHT)
    model.save(tmp_path / "model.zip")
    seen = {key: np.float32(value)[None] for key, value in env.reset(seed=0)[0].items()}
    assert np.array_equal(as_predictor(tmp_path / "model.zip")(seen).values, as_predictor(model)(seen).values)


def test_a_crash_of_the_command_is_not_a_failed_check(tmp_path):
    (tmp_path / "broken.py").write_text("1 / 0")
    command = [sys.executable, "-m", "distlqr", "check", "model.zip", "broken:Task-v0"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr.splitlines()[-1]) == (3, "ZeroDivisionError: division by zero")
