"""Policies and logs of every kind give the returns of a plain loop."""

import json
import tracemalloc

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from distlqr.agents import Transitions
from distlqr.analytic import Empirical, FiniteMDP, preset
from distlqr.experiments import estimate_return


class Echo(gymnasium.Env):
    """The reward is the action. It shows the steps that are left, of which there are 1 to `most`."""

    observation_space = spaces.Box(0, np.inf, (1,), np.float64)
    action_space = spaces.Box(-10, 10, (1,), np.float64)

    def __init__(self, fewest=1, most=4):
        self.lengths = fewest, most + 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = self.np_random.integers(*self.lengths)
        return np.array([self.left], float), {}

    def step(self, action):
        self.left -= 1
        return np.array([self.left], float), float(action[0]), self.left == 0, False, {}


class Summing:
    """Acts the sum of what it has seen, which it keeps inside."""

    def reset(self):
        self.total = 0

    def __call__(self, observations):
        self.total = self.total + observations
        return self.total


class Recurrent:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        total = observation + (0 if state is None else state)
        return total, total


class Spending:
    budget, gamma = 1.0, 0.5

    def act(self, observations, budgets):
        return budgets[:, None]


@pytest.mark.parametrize(
    ("policy", "returns"),
    [
        (lambda observations: observations, {1, 3, 6, 10}),
        (lambda observations, time: 0 * observations + [5, 6, 7, 8][time], {5, 11, 18, 26}),
        (Summing(), {1, 5, 14, 30}),
        (Recurrent(), {1, 5, 14, 30}),
        (Spending(), {1, 5, 21, 85}),
    ],
)
def test_policies_with_a_memory_or_a_clock(policy, returns):
    assert set(estimate_return(Echo, policy, episodes=150).returns) == returns


def test_the_intervals_hold_the_exact_law_of_frozen_lake():
    env = gymnasium.make("FrozenLake-v1", max_episode_steps=1000)
    mdp = FiniteMDP.from_env(env, 0.95)
    best = mdp.optimal_policy().argmax(axis=1)
    law = mdp.cost(best, 0)
    reports = estimate_return(
        env, {"best": lambda states: best[states], "left": lambda states: 0 * states}, 0.95, 300, level=0.5
    )
    report = reports["best"]
    for found, truth in (
        (report.mean(), -law.mean()),
        (report.cvar(), -law.cvar(0.5)),
        (report.chance_below(0.2), law.sf(-0.2)),
    ):
        assert found.low < truth < found.high
    assert (reports.safer, reports.safest) == ([("best", "left")], "best")
    assert "best is safer than left beyond doubt" in str(reports)


def test_the_policy_of_least_cvar_is_played_as_it_is():
    env = gymnasium.make("CliffWalking-v1", is_slippery=True)
    policy = FiniteMDP.from_env(env, 0.7).cvar_optimal_policy(0.8, 25)
    env.unwrapped.initial_state_distrib = np.eye(48)[25]
    cvar = estimate_return(env, policy, 0.7, 100).cvar(0.8)
    assert cvar.low - policy.error <= -policy.cvar <= cvar.high + policy.error


def test_a_gain_for_each_step_gives_the_exact_law_over_a_horizon():
    problem = preset("scalar").replace(gamma=1.0, horizon=5, Q_final=3.0, initial=Empirical([[1.0]]))
    K = problem.optimal_gain()
    env = gymnasium.make("distlqr/LQR-v0", problem=problem)
    report = estimate_return(env, lambda observations, time: observations[:, :1] @ K[time].T, episodes=400)
    law = problem.closed_loop(K).cost([1.0])
    assert report.mean().low < -law.mean() < report.mean().high
    assert report.cvar().low < -law.cvar(0.95) < report.cvar().high


@pytest.mark.parametrize("recurrent", [False, True])
def test_a_model_returns_what_evaluate_policy_finds(cli, recurrent):
    def make():
        return Echo(3, 3)

    env = VecNormalize(DummyVecEnv([lambda: Monitor(make())]), training=False)
    env.obs_rms.mean += 1
    env.ret_rms.var = 9.0
    algorithm = pytest.importorskip("sb3_contrib").RecurrentPPO if recurrent else PPO
    model = algorithm("MlpLstmPolicy" if recurrent else "MlpPolicy", env, seed=0)
    model.save("model.zip")
    expected = evaluate_policy(model, env, 1)[0]
    for arguments in ((make, model), (env, "model.zip")):
        assert estimate_return(*arguments, episodes=3).returns == pytest.approx([expected] * 3, abs=1e-6)


def test_an_episode_that_never_ends_needs_a_discount(monkeypatch):
    monkeypatch.setattr("distlqr.experiments.risk.estimate._LONGEST_EPISODE", 50)
    assert estimate_return(Echo(10**9, 10**9), np.sign, 0.5, 2).returns == pytest.approx([2, 2])
    with pytest.raises(ValueError, match="had not ended after 50 steps"):
        estimate_return(Echo(10**9, 10**9), np.sign, episodes=2)


def test_memory_does_not_grow_with_the_length_of_episodes(monkeypatch):
    monkeypatch.setattr("distlqr.experiments.check.returns.playing._TAPED_STEPS", 256)
    peaks = []
    for length in (16, 16, 200):
        tracemalloc.start()
        estimate_return(Echo(length, length), np.sign, episodes=16)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


STEPS = {
    "obs": [0, 1, 0, 1, 2, 0, 1, 2, 0],
    "action": [0] * 9,
    "reward": [1, 2, 3, 4, 8, 5, 6, 4, 9],
    "terminated": [0, 1, 0, 0, 0, 0, 0, 0, 0],
    "truncated": [0, 0, 0, 0, 1, 0, 0, 1, 0],
}


def test_logs_keep_the_last_step_of_a_cut_episode_and_lose_an_unfinished_one(tmp_path):
    frame = pd.DataFrame(STEPS | {"episode": [0, 0, 1, 1, 1, 2, 2, 2, 3], "step": STEPS["obs"]})
    frame.sort_values("step").to_csv(tmp_path / "log.csv")
    obs, actions, rewards, terminated, truncated = STEPS.values()
    episodes = [
        {"observations": range(len(part) + 1), "actions": part.action, "rewards": part.reward}
        | {"terminations": part.terminated, "truncations": part.truncated}
        for _, part in frame.groupby("episode")
    ]
    whole = Transitions.from_rewards(obs, actions, rewards, np.add(obs, 1), terminated, truncated)
    for logs in (STEPS, frame.drop(columns=["obs", "action"]), tmp_path / "log.csv", episodes, whole):
        report = estimate_return(logs, gamma=0.5)
        assert report.returns.tolist() == [2, 7, 9]
        assert "1 of the 4 episodes" in report.notes[0]
    assert estimate_return(frame[["episode", "reward"]][:8]).returns.tolist() == [3, 15, 15]
    for logs, message in (
        (Transitions.from_rewards(obs, actions, rewards, None, terminated, truncated), "lack the last step"),
        (whole._rows(np.arange(9)[::-1]), "do not form episodes"),
        (frame.drop(index=3), "steps are missing"),
        ("CartPole-v1", "policy is needed"),
    ):
        with pytest.raises(ValueError, match=message):
            estimate_return(logs)


def test_the_command_compares_models_and_writes_a_page_json_and_tensorboard(cli, tmp_path):
    for seed, name in enumerate(["a.zip", "<b>.zip"]):
        PPO("MlpPolicy", "CartPole-v1", seed=seed).save(name)
    arguments = ["risk", "a.zip", "<b>.zip", "CartPole-v1", "--episodes", 40, "--bounds", "0,500", "--limit", 9]
    rows = json.loads(cli(*arguments, "--out", "run", "--json").out)["results"]
    assert rows[0]["returns"] == estimate_return("CartPole-v1", "a.zip", episodes=40).returns.tolist()
    assert rows[1]["mean"]["value"] == pytest.approx(np.mean(rows[1]["returns"]))
    page = (tmp_path / "run" / "report.html").read_text()
    assert "<img" in page
    assert "&lt;b&gt;.zip" in page
    assert list((tmp_path / "run" / "tensorboard").glob("events.*"))
    pd.DataFrame(STEPS).to_csv("log.csv")
    assert "The return of 3 episodes" in cli("risk", "log.csv", "--precision", 0.5).out
