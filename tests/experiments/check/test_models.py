"""Stable-Baselines3 models, the callback, the command, and what a report writes."""

import json

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from distlqr import agents
from distlqr.experiments import CriticCheckCallback, check_critic, check_episodes

sb3_contrib = pytest.importorskip("sb3_contrib")
pytestmark = pytest.mark.filterwarnings("ignore::distlqr.experiments.SignWarning")
TINY = {"queries": 6, "rollouts": 2}
LIGHT = {"gamma": 0.5, "buffer_size": 500, "seed": 0}


def pendulum():
    return gymnasium.make("Pendulum-v1", max_episode_steps=5)


def normalised(make):
    env = VecNormalize(DummyVecEnv([make]))
    env.obs_rms.mean += 1
    env.obs_rms.var *= 4
    env.ret_rms.var = 9.0
    return env


def tags(folder):
    return EventAccumulator(str(next(folder.rglob("events.*")))).Reload().Tags()


def test_qrdqn_is_read_at_the_given_action_through_vec_normalize(walk, rng):
    env = normalised(walk.make)
    model = sb3_contrib.QRDQN("MlpPolicy", env, policy_kwargs={"n_quantiles": 5}, **LIGHT)

    def seen_values(seen, actions):
        return model.quantile_net(torch.tensor(seen, dtype=torch.float32))[np.arange(len(actions)), :, actions]

    def raw_values(observations, actions):
        return 3 * seen_values((observations - 1) / 2, actions)

    def policy(observations):
        return np.arange(len(observations)) % 2

    expected = check_critic(raw_values, walk.make, policy, 0.5, rewards=True, **TINY)
    for report in (
        check_critic(model, walk.make, policy, **TINY),
        check_critic(model, env, policy, **TINY),
        check_critic(seen_values, env, policy, 0.5, rewards=True, **TINY),
    ):
        assert report.predicted_cvar == pytest.approx(expected.predicted_cvar, rel=1e-4)
        assert report.estimates["mean"] == pytest.approx(expected.estimates["mean"], rel=1e-4)
    assert env.obs_rms.mean == 1
    assert check_episodes(model, walk.logs([4] * 8, rng))._config()["steps"] == 32


def test_tqc_is_read_at_the_given_action():
    model = sb3_contrib.TQC("MlpPolicy", pendulum(), policy_kwargs={"net_arch": [8]}, **LIGHT)

    def values(observations, actions):
        return model.critic(torch.tensor(observations), torch.tensor(actions / 2).float()).flatten(1)

    def policy(observations):
        return 2 * observations[:, :1]

    report = check_critic(model, pendulum, policy, **TINY)
    assert report.predicted_cvar == pytest.approx(
        check_critic(values, pendulum, policy, 0.5, True, **TINY).predicted_cvar
    )
    assert any("entropy bonus" in note for note in report.notes)


def test_models_that_cannot_be_checked_are_refused():
    model = agents.QRDQN("MlpPolicy", "CartPole-v1", **LIGHT)
    for arguments, message in [
        ((PPO("MlpPolicy", "CartPole-v1"), "CartPole-v1"), "a PPO has no distribution"),
        ((model, "Acrobot-v1"), "the model sees"),
        ((model, "CartPole-v1", None, 0.99), "the model's is 0.5"),
        ((model, VecFrameStack(DummyVecEnv([pendulum]), 2)), "holds a VecFrameStack"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_critic(*arguments)
    with pytest.raises(ValueError, match="being trained on"):
        model.learn(10, CriticCheckCallback(model.get_env()))


def test_the_callback_logs_to_tensorboard_and_leaves_training_alone(tmp_path):
    def trained(callback):
        model = agents.QRDQN("MlpPolicy", "CartPole-v1", learning_starts=20, tensorboard_log=str(tmp_path), **LIGHT)
        return model.learn(40, callback, tb_log_name="checked" if callback else "plain").policy.parameters_to_vector()

    callback = CriticCheckCallback("CartPole-v1", every=30, **TINY)
    assert np.array_equal(trained(callback), trained(None))
    assert [steps for steps, _ in callback.history] == [30, 40]
    logged = tags(tmp_path / "checked_1")
    assert {"check/mean_bias", "check/coverage_90", "check/cvar", "check/passed"} <= set(logged["scalars"])
    assert set(logged["images"]) == {"check/calibration", "check/predictions"}


def test_the_callback_borrows_the_statistics_of_training_and_keeps_its_log(walk, tmp_path):
    def make():
        return gymnasium.wrappers.NormalizeObservation(Monitor(walk.make(), str(tmp_path)))

    env = make()
    model = sb3_contrib.QRDQN("MlpPolicy", env, learning_starts=100, **LIGHT)
    callback = CriticCheckCallback(make, every=20, **TINY)
    model.learn(32, callback)
    assert callback.report.predicted_mean == pytest.approx(check_critic(model, env, **TINY).predicted_mean)
    assert len((tmp_path / "monitor.csv").read_text().splitlines()) == 2 + 4
    with pytest.raises(ValueError, match="trained on normalised observations"):
        check_critic(model, walk.make)


def test_the_command_writes_a_page_json_and_tensorboard(cli, tmp_path):
    env = normalised(pendulum)
    model = agents.QRD4PG("MlpPolicy", env, **LIGHT)
    model.save("model")
    env.save("statistics.pkl")
    arguments = ["check", "model.zip", "Pendulum-v1", "--queries", 6, "--rollouts", 2, "--out", "run"]
    arguments += ["--vec-normalize", "statistics.pkl", "--env-kwargs", '{"max_episode_steps": 5}']
    printed = json.loads(cli(*arguments, "--json", code=1).out)
    expected = check_critic(model, pendulum, **TINY)
    assert printed["findings"] == list(expected.findings) != []
    assert printed["results"][0]["predicted_cvar"] == pytest.approx(expected.predicted_cvar)
    page = (tmp_path / "run" / "report.html").read_text()
    assert page.count("<img") == 2
    assert "What this check cannot show" in page
    assert "check/spread_ratio" in tags(tmp_path / "run")["scalars"]
    assert "already holds a run" in cli(*arguments, code=2).err


@pytest.mark.parametrize(
    ("algorithm", "env"),
    [
        (agents.C51, "CartPole-v1"),
        (agents.SplitActorCritic, "Pendulum-v1"),
        (sb3_contrib.QRDQN, "FrozenLake-v1"),
        (sb3_contrib.TQC, "Pendulum-v1"),
    ],
)
def test_the_command_finds_a_saved_models_class(cli, monkeypatch, tmp_path, algorithm, env):
    monkeypatch.setattr("distlqr.experiments.CheckReport.save", lambda report, out: tmp_path)
    algorithm("MlpPolicy", env, **LIGHT).save("model")
    assert "95% interval" in cli("check", "model", env, "--queries", 2, "--rollouts", 2, code=1).out


def test_the_command_names_bad_input(cli):
    PPO("MlpPolicy", "CartPole-v1").save("ppo")
    assert "must hold one of our agents" in cli("check", "ppo.zip", "CartPole-v1", code=2).err
    assert "is not a file" in cli("check", "missing.zip", "CartPole-v1", code=2).err
    assert "cannot be made" in cli("check", "ppo.zip", "Nowhere-v0", code=2).err
    assert "saved VecNormalize" in cli("check", "ppo.zip", "CartPole-v1", "--vec-normalize", "ppo.zip", code=2).err


def test_the_command_takes_a_file_of_logs(cli, rng):
    model = sb3_contrib.QRDQN("MlpPolicy", "CartPole-v1", policy_kwargs={"n_quantiles": 5}, **LIGHT)
    model.save("model")
    steps = {"obs": rng.normal(size=(40, 4)), "action": rng.integers(2, size=40), "reward": rng.random(40)}
    steps["terminated"] = np.arange(40) % 4 == 3
    np.savez("logs.npz", **steps | {"action": steps["action"].astype(float)})
    printed = json.loads(cli("check", "model.zip", "logs.npz", "--level", 0.8, "--json", code=1).out)
    assert printed["results"][0]["predicted_cvar"] == check_episodes(model, steps, level=0.8).predicted_cvar
    assert "--queries does not go with logs" in cli("check", "model.zip", "logs.npz", "--queries", 4, code=2).err
    assert "missing.csv" in cli("check", "model.zip", "missing.csv", code=2).err
