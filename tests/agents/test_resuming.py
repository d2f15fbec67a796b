"""Training that is cut into calls, saves and loads."""

import io
import warnings

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformReward
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from distlqr import experiments
from distlqr.agents import QRD4PG
from distlqr.analytic import preset
from distlqr.experiments.control.vec_env import ScaledRewards

SMALL = {"gamma": 0.6, "seed": 0, "learning_starts": 200, "batch_size": 32, "policy_kwargs": {"n_atoms": 8}}


def scalar(copies=1):
    return make_vec_env(lambda: gymnasium.make("distlqr/LQR-v0", problem="scalar", max_episode_steps=20), copies)


def saved(model):
    stream = io.BytesIO()
    model.save(stream)
    stream.seek(0)
    return stream


def mean_cost(model):
    values, weights = model.cost_distribution([1.0])
    return values @ weights


def test_at_a_constant_learning_rate_cuts_change_nothing():
    def trained(calls):
        model = QRD4PG("LinearPolicy", scalar(), learning_rate=1e-3, **SMALL)
        for _ in range(calls):
            model.learn(1200 // calls, reset_num_timesteps=False)
        return model.policy.state_dict()

    whole, cut = trained(1), trained(12)
    assert all(torch.equal(whole[name], cut[name]) for name in whole)


@pytest.mark.parametrize("how", ["reset", "load"])
def test_short_calls_make_every_update_and_learn(how):
    model = QRD4PG("LinearPolicy", scalar(), **SMALL | {"batch_size": 128})
    for _ in range(25):
        model.learn(160, reset_num_timesteps=how == "reset")
        model = QRD4PG.load(saved(model), scalar()) if how == "load" else model
    assert model._n_updates == (4000 - 200) // 4
    problem = preset("scalar")
    own, best = (problem.closed_loop(K).moments(problem.initial)[0] for K in (model.gain, problem.optimal_gain()))
    assert own / best < 1.01


@pytest.mark.parametrize("copies", [1, 3, 4])
def test_a_saved_model_goes_on_from_its_newest_transitions(copies):
    model = QRD4PG("LinearPolicy", scalar(4), **SMALL).learn(144)
    going_on = QRD4PG.load(saved(model), scalar(copies)).learn(0)
    anew = QRD4PG.load(saved(model), scalar(copies), keep_transitions=False).learn(0)
    buffer, rows = going_on.replay_buffer, 144 // copies
    assert (buffer.size(), anew.replay_buffer.size()) == (rows, 0)
    assert_array_equal(np.sort(buffer.rewards[:rows], None), np.sort(model.replay_buffer.rewards[:36], None))
    joined = buffer.next_observations[: rows - 1, :, 0] == buffer.observations[1:rows, :, 0]
    assert_array_equal(joined, buffer.dones[: rows - 1] == 0)


@pytest.mark.parametrize("env", [lambda: "Pendulum-v1", lambda: experiments.make_vec_env("scalar", 4)])
def test_the_same_id_or_vector_environment_is_the_same_task(env):
    buffer = QRD4PG.load(saved(QRD4PG("MlpPolicy", env(), **SMALL).learn(48)), env()).learn(0).replay_buffer
    assert buffer.size() * buffer.n_envs == 48


@pytest.mark.parametrize("change", [lambda r: 100 * r, lambda r: r / 100, lambda r: r - 50, abs])
@pytest.mark.parametrize("reset", [True, False])
def test_transitions_that_the_new_rewards_contradict_are_never_learned_from(change, reset):
    def env(function):
        return TransformReward(gymnasium.make("distlqr/LQR-v0", problem="scalar", max_episode_steps=20), function)

    model = QRD4PG.load(saved(QRD4PG("LinearPolicy", env(float), **SMALL).learn(200)), env(change))
    sizes = []
    model.train = lambda *_: sizes.append(model.replay_buffer.size())
    with pytest.warns(UserWarning, match="transitions are left out"):
        model.learn(100, reset_num_timesteps=reset)
    buffer = model.replay_buffer
    assert (len(sizes), max(sizes), buffer.size()) == (25, 100, 100)
    actions = model.policy.unscale_action(buffer.actions[:100])
    assert_allclose(buffer.rewards[:100], change(-(buffer.observations[:100] ** 2 + actions**2)[..., 0]), rtol=1e-4)


def test_the_user_says_whether_the_task_is_the_same():
    stream = saved(QRD4PG("LinearPolicy", experiments.make_vec_env("scalar", 4), **SMALL).learn(192)).getvalue()

    def held(env, reset=True, **said):
        model = QRD4PG.load(io.BytesIO(stream), env, **said).learn(64, reset_num_timesteps=reset)
        return model.replay_buffer.size() * model.n_envs

    with pytest.warns(UserWarning, match="pass keep_transitions=True or False"):
        assert held(experiments.make_vec_env("scalar", 8)) == 192 + 64
    with pytest.warns(UserWarning, match="transitions are left out"):
        assert held(ScaledRewards(experiments.make_vec_env("scalar", 4), 100)) == 64
    with warnings.catch_warnings(action="error"):
        assert held(experiments.make_vec_env("scalar", 8), keep_transitions=True) == 192 + 64
        assert held(experiments.make_vec_env("scalar", 8), reset=False) == 192 + 64
        assert held(experiments.make_vec_env("scalar", 4), keep_transitions=False) == 64


def test_a_loaded_model_meets_new_noise():
    model, actions = QRD4PG("LinearPolicy", scalar(), **SMALL), []
    for _ in range(2):
        model = QRD4PG.load(saved(model), scalar()).learn(8, reset_num_timesteps=False)
        actions.append(model.replay_buffer.actions[model.replay_buffer.pos - 1])
    assert not np.array_equal(*actions)


def test_all_that_is_learned_under_normalised_rewards_is_in_the_parameters():
    model = QRD4PG("LinearPolicy", VecNormalize(scalar(), norm_obs=False), **SMALL).learn(3000)
    assert mean_cost(model) == pytest.approx(preset("scalar").closed_loop(model.gain).moments([1])[0], rel=0.2)
    for source in (model.get_parameters(), saved(model)):
        fresh = QRD4PG("LinearPolicy", scalar(), **SMALL)
        fresh.set_parameters(source)
        assert mean_cost(fresh) == mean_cost(model)
    plain = QRD4PG.load(saved(model), scalar()).learn(400, reset_num_timesteps=False)
    assert mean_cost(plain) == pytest.approx(mean_cost(model), rel=0.2)


@pytest.mark.parametrize("copies", [1, 2, 8])
@pytest.mark.parametrize("own", [None, 0.05])
def test_derived_settings_follow_what_load_is_given(copies, own):
    noise = own and NormalActionNoise(np.zeros(1), np.full(1, own))
    stream = saved(QRD4PG("MlpPolicy", scalar(4), action_noise=noise, n_steps=2, **SMALL).learn(240))
    model = QRD4PG.load(stream, scalar(copies), exploration=0.8, n_steps=3, gamma=0.5).learn(40)
    assert np.std([model.action_noise() for _ in range(20_000 // copies)]) == pytest.approx(own or 0.8, rel=0.1)
    assert (model.replay_buffer.n_steps, model.replay_buffer.gamma) == (3, 0.5)


def test_load_checks_what_it_is_given(tmp_path):
    model = QRD4PG("MlpPolicy", scalar(2), **SMALL).learn(40)
    with pytest.raises(ValueError, match="risk_level must be"):
        QRD4PG.load(saved(model), risk_level=95)
    with pytest.warns(UserWarning, match="no setting explorasion"):
        QRD4PG.load(saved(model), explorasion=0.5)
    model.save_replay_buffer(tmp_path / "buffer")
    with pytest.raises(ValueError, match="from 2 environments and the model has 1"):
        QRD4PG.load(saved(model), scalar()).load_replay_buffer(tmp_path / "buffer")
    longer = QRD4PG.load(saved(model), scalar(2), n_steps=2)
    longer.load_replay_buffer(tmp_path / "buffer")
    assert_array_equal(longer.replay_buffer.rewards, model.replay_buffer.rewards)
    assert_allclose(longer.replay_buffer.sample(100).discounts.min(), 0.36, rtol=1e-6)
