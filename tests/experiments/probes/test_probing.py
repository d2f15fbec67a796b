"""The ways in: functions, models, learners and the command; and the report's forms."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from distlqr.analytic import FiniteMDP
from distlqr.envs import ProbeEnv
from distlqr.experiments import probe
from distlqr.experiments.probes.data import ProbeTask

ID = "distlqr/Probe-v0"
LEVELS = (np.arange(20) + 0.5) / 20


class Table:
    """Quantile dynamic programming on the data. Actions count only if they are one-hot."""

    heeds_the_end = True

    def __init__(self, gamma):
        self.gamma = gamma

    def fit(self, data):
        rows = self.index(data.observations, data.actions)
        next_rows = self.index(data.next_observations, data.next_actions)
        discounts = self.gamma * ~(data.terminated if self.heeds_the_end else data.last)
        self.quantiles = np.zeros((24, len(LEVELS)))
        for _ in range(3):
            targets = data.costs[:, None] + discounts[:, None] * self.quantiles[next_rows]
            for row in np.unique(rows):
                self.quantiles[row] = np.quantile(targets[rows == row], LEVELS)

    def predict(self, observations, actions):
        return self.quantiles[self.index(observations, actions)]

    def index(self, observations, actions):
        return 2 * observations.argmax(axis=1) + actions.argmax(axis=1)


class StopsAtCuts(Table):
    heeds_the_end = False


def true_costs(scale=1):
    mdp = FiniteMDP.from_env(ProbeEnv(reward_scale=scale), 0.9)
    return np.moveaxis(mdp.cost(mdp.optimal_policy(), *np.indices((12, 2))).ppf(LEVELS[:, None, None]), 0, -1)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_learner_is_trained_and_graded(continuous, tmp_path):
    env = gymnasium.make(ID, continuous=continuous, reward_scale=10)
    if not continuous:
        probe(Table, env).check()
    report = probe(StopsAtCuts, env, seed=1)
    assert report.findings == ("time-limit-as-end",)
    assert 'In state "cut"' in str(report)
    assert "cost should have mean -24.2" in " ".join(str(report).split())
    if continuous:
        folder = report.save(tmp_path / "run")
        assert (folder / "figures" / "states.png").exists()
        assert "<img" in (folder / "report.html").read_text()
        rows = json.loads((folder / "results.json").read_text())["results"]
        assert [row["state"] for row in rows if row["error"] > 1] == ["cut"]


def test_a_head_is_trained_and_passes(monkeypatch):
    monkeypatch.setattr("distlqr.experiments.probes.probing.HEAD_UPDATES", (400, 400))
    probe("categorical").check()


def test_split_keeps_the_spread_that_lies_two_steps_ahead():
    probe("split").check()


def test_a_continuous_critic_need_only_be_right_near_its_actor():
    mdp = FiniteMDP.from_env(ProbeEnv(continuous=True), 0.9)

    def predict(observations, actions):
        return mdp.cost([0] * 12, observations.argmax(axis=1)).ppf(LEVELS[:, None]).T + (actions - 1)

    probe(predict, ProbeEnv(continuous=True)).check()


@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.make_vec(ID, 2, reward_scale=5),
        lambda: VecNormalize(DummyVecEnv([lambda: gymnasium.make(ID, reward_scale=5)])),
        lambda: gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.make(ID, reward_scale=5)),
    ],
)
def test_the_scale_is_read_through_wrappers(make):
    probe(lambda _: true_costs(5), make()).check()


def test_a_stock_model_is_read_as_returns_by_action():
    model = QRDQN("MlpPolicy", gymnasium.make(ID), policy_kwargs={"n_quantiles": 20, "net_arch": []})
    assert probe(model).findings == ("unexplained",)
    layer = model.quantile_net.quantile_net[0]
    layer.bias.data.zero_()
    layer.weight.data = torch.tensor(-true_costs().transpose(2, 1, 0).reshape(40, 12)).float()
    probe(model).check()
    with pytest.raises(ValueError, match="trained with 1"):
        probe(model, ProbeEnv(reward_scale=2))
    with pytest.raises(ValueError, match="gives returns"):
        probe(model, rewards=False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: probe(lambda _: true_costs()), "env must be the distlqr/Probe-v0"),
        (lambda: probe(lambda _: true_costs(), gymnasium.make("CartPole-v1")), "env must be"),
        (lambda: probe(lambda _: true_costs()[:, 0], ProbeEnv()), r"shape \(12, 2, atoms\)"),
        (lambda: probe(lambda _: np.nan * true_costs(), ProbeEnv()), "finite"),
        (lambda: probe(lambda _: 0, ProbeEnv(continuous=True)), r"predict\(observations, actions\)"),
        (lambda: probe(lambda _: 0, ProbeEnv(), allow=["huber-shrink"]), "did you mean 'huber-shrinkage'"),
        (lambda: probe(lambda _: 0, ProbeEnv(), allow=["unexplained"]), "unknown finding"),
        (lambda: probe(lambda _: 0, ProbeEnv(), seed=1), "seed is for a learner"),
        (lambda: probe(Table(0.9)), "critic must be"),
        (lambda: probe("plugin"), "for one family of tasks"),
        (lambda: probe(DQN("MlpPolicy", gymnasium.make(ID), buffer_size=10)), "learns no distribution"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_export_is_graded_without_torch(cli):
    cli("probe", "--export", "out", "--reward-scale", 2)
    states = json.loads(Path("out/environment.json").read_text())["states"]
    mdp = FiniteMDP([[[list(each.values()) for each in outcomes] for outcomes in s["outcomes"]] for s in states], 0.9)
    queries = dict(np.load("out/queries.npz"))
    costs = mdp.cost(mdp.optimal_policy(), *(rows.argmax(axis=1) for rows in queries.values())).ppf(LEVELS[:, None]).T
    data = np.load("out/transitions.npz")
    assert np.array_equal(data["terminated"] ^ data["truncated"], data["last"])

    assert "predictions.npz" in cli("probe", "--grade", "out", code=2).err
    np.savez("out/predictions.npz", values=costs, **queries)
    assert "wrong-sign" in cli("probe", "--grade", "out", "--rewards", code=1).out
    code = """
import sys
from distlqr.experiments.cli import app
assert not app(["probe", "--grade", "out"], standalone_mode=False)
assert not {"torch", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)

    np.savez("out/predictions.npz", values=-costs.reshape(12, 2, -1))
    assert "passed" in cli("probe", "--grade", "out", "--rewards").out
    np.savez("out/predictions.npz", values=costs, observations=queries["observations"][::-1])
    assert "other queries" in cli("probe", "--grade", "out", code=2).err
    assert "already holds a run" in cli("probe", "--export", "out", code=2).err
    assert "--continuous does not go with --grade" in cli("probe", "--grade", "out", "--continuous", code=2).err


@pytest.mark.parametrize("continuous", [False, True])
def test_the_probe_is_a_task_with_a_law_for_each_query(continuous):
    task = ProbeTask(ProbeEnv(continuous, 2.0))
    probe(
        lambda *_: task.law.ppf(LEVELS[:, None]).T.reshape(*((-1,) if continuous else (12, 2)), len(LEVELS)), task.env
    ).check()
