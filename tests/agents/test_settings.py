"""No setting is silently ignored."""

import warnings

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from distlqr.agents import C51, QRDQN, CriticSettings, DistributionalDQN, SplitActorCritic, TDCritic
from distlqr.agents.heads import head_class
from distlqr.experiments import evaluate_discrete, make_vec_env


def test_a_critic_names_the_settings_that_it_does_not_use():
    with pytest.warns(UserWarning, match="split critic does not use batch_size, learning_rate, hidden, kappa, target"):
        TDCritic("split", 0.9, 0, CriticSettings(10, 8, 0.1, (4,), kappa=1.0, target_share=1.0))
    with pytest.warns(UserWarning, match="categorical critic does not use kappa"):
        TDCritic("categorical", 0.9, 0, CriticSettings(kappa=1.0))
    with pytest.warns(UserWarning, match="does not use kappa"):
        C51("MlpPolicy", "CartPole-v1", policy_kwargs={"kappa": 1.0})
    with warnings.catch_warnings(action="error"):
        TDCritic("split", 0.9, 0, CriticSettings(updates=10, atoms=8, n_steps=2))
        TDCritic("iqn", 0.9, 0, CriticSettings(kappa=1.0))


def test_a_head_in_policy_kwargs_is_the_one_that_is_trained():
    model = DistributionalDQN("MlpPolicy", "CartPole-v1", policy_kwargs={"head": "iqn"})
    assert type(model.critic.online.head) is head_class("iqn")
    with pytest.raises(ValueError, match="give one of them"):
        DistributionalDQN("MlpPolicy", "CartPole-v1", head="mmd", policy_kwargs={"head": "iqn"})
    with pytest.raises(ValueError, match="iqn critic, so it is no QRDQN"):
        QRDQN("MlpPolicy", "CartPole-v1", policy_kwargs={"head": "iqn"})


@pytest.mark.parametrize(("algorithm", "env"), [(QRDQN, "CartPole-v1"), (SplitActorCritic, "Pendulum-v1")])
def test_load_takes_the_constructor_s_policy_kwargs_and_no_others(algorithm, env, tmp_path):
    arguments = {"net_arch": (8, 8), "n_atoms": 4}
    algorithm("MlpPolicy", env, policy_kwargs=arguments).save(tmp_path / "model")
    assert algorithm.load(tmp_path / "model", policy_kwargs=arguments).policy_kwargs["n_atoms"] == 4
    assert algorithm.load(tmp_path / "model", custom_objects={"policy_kwargs": arguments}).policy_kwargs["n_atoms"] == 4
    with pytest.raises(ValueError, match="do not equal"):
        algorithm.load(tmp_path / "model", policy_kwargs=arguments | {"n_atoms": 8})


def test_set_random_seed_reaches_the_exploration():
    model, draws = QRDQN("MlpPolicy", "CartPole-v1"), []
    for seed in (1, 1, 2):
        model.set_random_seed(seed)
        draws.append(model.predict(np.zeros((64, 4)))[0])
    assert_array_equal(draws[0], draws[1])
    assert not np.array_equal(draws[0], draws[2])


def test_another_gamma_than_the_problem_s_is_noticed():
    env = gymnasium.make("distlqr/DiscreteLQR-v0", problem="scalar")
    with pytest.warns(UserWarning, match="gamma is 0.99 but its problem's is 0.6"):
        model = QRDQN("MlpPolicy", env, learning_starts=0).learn(8)
    with pytest.warns(UserWarning, match="gamma is 0.99 but the problem's is 0.6"):
        evaluate_discrete(model.cost_distribution, env, states=2)
    with warnings.catch_warnings(action="error"):
        SplitActorCritic("MlpPolicy", make_vec_env("scalar"), gamma=0.6).learn(8)


@pytest.mark.parametrize(("algorithm", "env"), [(QRDQN, "CartPole-v1"), (SplitActorCritic, "Pendulum-v1")])
def test_an_untrained_model_says_so(algorithm, env):
    model, copy = (algorithm("MlpPolicy", env, learning_starts=8) for _ in range(2))
    observation = np.zeros(model.observation_space.shape)
    with pytest.warns(UserWarning, match="no update yet"):
        model.cost_distribution(observation)
    copy.set_parameters(model.learn(16).get_parameters())
    with warnings.catch_warnings(action="error"):
        copy.cost_distribution(observation)


def test_make_vec_env_takes_env_kwargs():
    envs = make_vec_env(n_envs=2, env_kwargs={"problem": "scalar", "action_limit": 3.0})
    assert envs.action_space.high.tolist() == [3]
    with pytest.raises(ValueError, match="give it once"):
        make_vec_env("scalar", action_limit=2, env_kwargs={"action_limit": 3})
    with pytest.raises(ValueError, match="gamma belongs to the problem"):
        make_vec_env("scalar", gamma=0.9)
