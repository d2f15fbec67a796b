import json
import signal
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers import NormalizeObservation, NormalizeReward, RescaleAction
from numpy.testing import assert_allclose
from sb3_contrib import TQC
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from distlqr.agents import D4PG, QRD4PG, DistributionalActorCritic, SplitActorCritic
from distlqr.analytic import PRESET_NAMES, Gaussian, Problem, preset
from distlqr.analytic.atoms import Atoms
from distlqr.envs import LQREnv
from distlqr.experiments import ExactScoreCallback
from distlqr.experiments.control import train
from distlqr.experiments.control.agent_scores import AgentScorer, RolloutBudget
from distlqr.experiments.control.algorithms import Trainer
from distlqr.experiments.predictors.agent_view import AgentView
from distlqr.experiments.settings import TrainSettings
from distlqr.experiments.tasks import LinearTask


def scalar():
    return gymnasium.make("distlqr/LQR-v0", problem="scalar", max_episode_steps=10)


@pytest.mark.usefixtures("blank_pictures")
def test_a_linear_agent_learns_and_is_scored_by_its_own_gain(tmp_path):
    callback = ExactScoreCallback("scalar", every=2000, states=16)
    model = QRD4PG("LinearPolicy", scalar(), gamma=0.6, seed=0, tensorboard_log=str(tmp_path)).learn(4000, callback)
    last, k = callback.history[-1], model.gain[0, 0]
    assert [each["steps"] for each in callback.history] == [2000, 4000]
    assert last["excess_cost"] == pytest.approx((1 + k**2) / (1 - 0.6 * (1 + k) ** 2) / 1.468374946 - 1, abs=1e-8)
    assert last["excess_cost"] < 0.05
    assert last["truth"] == "closed form"
    tags = EventAccumulator(str(tmp_path / "QRD4PG_1")).Reload().Tags()
    assert {"exact/excess_cost", "exact/gain_error", "exact/w1_rel"} <= set(tags["scalars"])
    assert "learned_vs_exact/cdf" in tags["images"]


def test_clipping_is_measured_and_named():
    model = QRD4PG("LinearPolicy", gymnasium.make("distlqr/LQR-v0", problem="scalar", action_limit=0.05), gamma=0.6)
    model.actor.weight.data.fill_(-0.4684 / 0.05)
    callback = ExactScoreCallback("scalar", states=4)
    model.learn(1, callback)
    (figures,) = callback.history
    assert figures["excess_cost"] < 1e-6 < 0.3 < figures["clipped_excess_cost"]
    assert "clipped" in figures["caveat"]


class Opaque:
    """A linear policy that does not say so, with the exact mean as its critic."""

    gain, distributional = None, False

    def __init__(self, task, K):
        self.task, self.K = task, np.array(K)

    def act(self, observations):
        return observations @ self.K.T

    def __call__(self, states):
        return Atoms.of(LinearTask(self.task.problem, self.K, self.task.observation, states).law.mean()[:, None])


@pytest.mark.parametrize(("name", "observation"), [("data-center", None), ("data-center-lqg", "estimate")])
def test_rollouts_agree_with_the_closed_form_within_their_error(name, observation):
    task = LinearTask(preset(name), None, observation, 4)
    view, scorer = Opaque(task, 0.5 * task.gain), AgentScorer(task, np.ones(3), RolloutBudget())
    figures, _ = scorer.score(view, 0.9)
    exact = task.problem.closed_loop(view.K).cost(task.start)
    assert (
        abs(exact.mean() / task.loop.moments(task.start)[0] - 1 - figures["excess_cost"])
        < 4 * figures["excess_cost_error"]
    )
    assert abs(exact.cvar(0.9) - figures["cvar"]) < 4 * figures["cvar_standard_error"]
    assert abs(figures["mean_error"]) < 2 * figures["truth_mean_error"]
    assert figures["saturation"] > 0
    assert "gain" not in figures
    assert scorer.score(Opaque(task, -task.gain), 0.9)[0]["excess_cost"] == np.inf


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3, TQC, QRD4PG])
def test_stock_algorithms_under_vec_normalize(algorithm):
    envs = VecNormalize(make_vec_env(scalar, 2), gamma=0.6)
    extra = {"n_steps": 64} if algorithm is PPO else {"learning_starts": 100}
    model = algorithm("MlpPolicy", envs, gamma=0.6, seed=0, policy_kwargs={"net_arch": [8]}, **extra)
    callback = ExactScoreCallback("scalar", states=4, rollouts=32)
    model.learn(120, callback)
    (figures,) = callback.history
    assert figures["excess_cost_error"] > 0
    assert ("w1_rel" in figures) == (algorithm in (TQC, QRD4PG))
    assert ("entropy" in figures.get("caveat", "")) == (algorithm in (SAC, TQC))

    x, unit = np.array([[1.5]]), np.sqrt(envs.ret_rms.var + envs.epsilon)
    seen = (x - envs.obs_rms.mean) / np.sqrt(envs.obs_rms.var + envs.epsilon)
    assert_allclose(AgentView(model).act(x), model.predict(seen, deterministic=True)[0], rtol=1e-5)
    tensor = torch.tensor(seen, dtype=torch.float32)
    if algorithm is PPO:
        assert_allclose(AgentView(model).costs(x)[0], -unit * model.policy.predict_values(tensor).item(), rtol=1e-5)
    if algorithm is QRD4PG:
        inner = model.critic.predict(model.policy.critic_inputs(tensor))[0]
        assert_allclose(AgentView(model).costs(x)[0], inner, rtol=1e-4)  # it learns in the task's units


@pytest.mark.parametrize(
    ("env", "gamma", "message"),
    [
        (scalar, 0.99, "gamma is 0.99 but the problem's is 0.6"),
        (lambda: LQREnv(preset("scalar", noise="uniform")), 0.6, "differ in noise"),
        (lambda: RescaleAction(scalar(), np.float32(-1), np.float32(1)), 0.6, "rescales the actions"),
        (lambda: NormalizeObservation(scalar()), 0.6, "ObservationWrapper"),
        (lambda: NormalizeReward(scalar()), 0.6, "NormalizeReward"),
    ],
)
def test_a_mismatched_callback_stops(env, gamma, message):
    with pytest.raises(ValueError, match=message):
        QRD4PG("MlpPolicy", env(), gamma=gamma).learn(10, ExactScoreCallback("scalar"))


@pytest.mark.usefixtures("brief_scoring")
def test_ctrl_c_leaves_a_model_and_resume_goes_on(cli, monkeypatch):
    step = train._Session._on_step

    def interrupted(self):
        if self.num_timesteps == 1100:
            signal.raise_signal(signal.SIGINT)
        return step(self)

    monkeypatch.setattr(train._Session, "_on_step", interrupted)
    cli("train", "scalar", "--algo", "qrd4pg", "--risk-level", 0.6, "--steps", 1300, "--out", "run", code=130)
    stopped = QRD4PG.load("run/model.zip")
    assert stopped.num_timesteps == 1100
    assert "--resume" in cli("train", "scalar", "--algo", "qrd4pg", "--out", "run", code=2).err
    assert "cannot change seed" in cli("train", "--resume", "--seed", 5, "--out", "run", code=2).err
    assert "cannot change the problem" in cli("train", "boeing-747", "--resume", "--out", "run", code=2).err
    assert "cannot change exploration" in cli("train", "--resume", "--exploration", 1, "--out", "run", code=2).err
    document = json.loads(Path("run/results.json").read_text())
    del document["config"]["exploration"]  # format 1 does not require it
    Path("run/results.json").write_text(json.dumps(document))
    assert "not that of the whole return" in " ".join(cli("train", "--resume", "--out", "run").out.split())
    document, model = json.loads(Path("run/results.json").read_text()), QRD4PG.load("run/model.zip")
    assert [each["steps"] for each in document["history"]] == [1000, 1100, 1300]
    assert model._n_updates == stopped._n_updates + 50
    (row,) = document["results"]
    assert_allclose(row["gain"], model.gain)
    again = json.loads(cli("score", "scalar", "run/predictions/qrd4pg-0.npz", "--json").out)
    assert again["w1_rel"] == pytest.approx(row["w1_rel"])
    assert row["best_linear_cvar"] < min(row["cvar"], row["optimal_gain_cvar"])


PLANT = 'A = 0.9\nB = 1\nQ = 1\nR = 1\ngamma = 0.5\n[noise]\nkind = "gaussian"\n'


@pytest.mark.usefixtures("brief_scoring")
def test_the_mean_optimal_policy_has_its_offset(cli):
    Path("plant.toml").write_text(PLANT + "cov = 1\nmean = 2")
    cli("train", "plant.toml", "--steps", 8, "--risk-level", 1e-6, "--out", "run")  # such a CVaR is the mean
    (row,) = json.loads(Path("run/results.json").read_text())["results"]
    least = row["cvar"] / (1 + row["excess_cost"])
    assert row["optimal_gain_cvar"] == pytest.approx(least, rel=1e-4)
    assert row["best_linear_cvar"] > 1.01 * least


def test_a_cost_without_spread_and_a_model_without_updates_are_named(cli, request):
    Path("plant.toml").write_text(PLANT + "cov = 0")
    shown = " ".join(cli("train", "plant.toml", "--steps", 8).out.split())
    assert "read w1 and not w1_rel" in shown
    assert "no update yet" in shown
    request.getfixturevalue("brief_scoring")
    assert "no update yet" not in " ".join(cli("train", "scalar", "--steps", 1016).out.split())


def test_the_raw_output_of_lqg_is_refused_with_advice():
    with pytest.raises(ValueError, match='observation="estimate"'):
        QRD4PG("MlpPolicy", gymnasium.make("distlqr/LQG-v0"), gamma=0.8).learn(1, ExactScoreCallback("data-center-lqg"))


@pytest.mark.usefixtures("brief_scoring")
def test_lqg_is_explored_widely_and_its_critic_has_a_caveat(cli):
    assert "persists" in cli("train", "data-center-lqg", "--algo", "d4pg", "--steps", 1, "--out", "run").out
    stored = json.loads(Path("run/results.json").read_text())["config"]["exploration"]
    assert D4PG.load("run/model.zip").exploration == stored > D4PG("MlpPolicy", scalar()).exploration


@pytest.mark.usefixtures("brief_scoring")
def test_train_runs_split_unless_told_otherwise_and_resumes_it(cli):
    assert "split on scalar, 1,200 steps" in cli("train", "scalar", "--steps", 1200, "--out", "run").out
    cli("train", "--resume", "--steps", 1400, "--out", "run")
    model, (row,) = SplitActorCritic.load("run/model.zip"), json.loads(Path("run/results.json").read_text())["results"]
    assert (model.num_timesteps, model.n_envs, model.critic.updates) == (1400, 8, 50)
    assert_allclose(row["gain"], model.gain)
    assert 0 < row["scoring_seconds"] < row["seconds"]


@pytest.mark.parametrize(("head", "name"), [("mixture", "MixtureHead"), ("own_train_head:Mine", "Mine")])
@pytest.mark.usefixtures("brief_scoring")
def test_train_takes_any_head(cli, head, name):
    Path("own_train_head.py").write_text("from distlqr.agents.heads import GaussianHead\nclass Mine(GaussianHead): ...")
    cli("train", "scalar", "--head", head, "--steps", 8, "--out", "run")
    cli("train", "--resume", "--steps", 16, "--out", "run")
    assert type(DistributionalActorCritic.load("run/model.zip").critic.online.head).__name__ == name
    assert f"{head.rpartition(':')[2]}-actor-critic" in cli("report", "run").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--head nothing", "unknown critic 'nothing'"),
        ("--head nowhere:Head", "cannot be imported"),
        ("--head pathlib:Path", "a subclass of Head"),
        ("--head iqn --algo sac", "head needs one of actor-critic"),
        ("--algo actor-critic", "needs --head"),
    ],
)
def test_a_bad_head_is_named_and_leaves_no_run(cli, flags, message):
    assert message in cli("train", *flags.split(), code=2).err
    assert not Path("runs").exists()


def test_sampled_laws_are_rough_until_the_last_scoring():
    task = LinearTask(preset("scalar", noise="bimodal"), states=40)
    scorer, view = AgentScorer(task, np.full(1, 100), RolloutBudget()), AgentView(QRD4PG("LinearPolicy", scalar()))
    exact = task.problem.closed_loop(view.gain).cost(task.start).cvar(0.95)
    for last, states, error in ((False, 32, 0.03), (True, 40, 0.01)):
        figures, evaluation = scorer.score(view, 0.95, last)
        assert len(evaluation.states) == states
        assert figures["truth_error"] <= error
        assert figures["cvar"] == pytest.approx(exact, abs=4 * figures.get("cvar_standard_error", exact / 200))


@pytest.mark.usefixtures("brief_scoring")
def test_the_exploration_flag(cli):
    cli("train", "scalar", "--algo", "d4pg", "--steps", 1, "--exploration", 0.05, "--out", "run")
    model = D4PG.load("run/model.zip")
    assert np.std([model.action_noise() for _ in range(20_000)]) == pytest.approx(0.05, rel=0.1)
    assert "exploration needs one of" in cli("train", "--algo", "sac", "--exploration", 0.5, code=2).err
    assert "exploration must be" in cli("train", "--algo", "sdpg", "--exploration", "inf", code=2).err
    assert not Path("runs").exists()


@pytest.mark.parametrize("algo", ["ppo", "sac", "td3", "tqc"])
@pytest.mark.parametrize("name", PRESET_NAMES)
def test_stock_models_start_inside_the_box_on_every_preset(name, algo):
    trainer = Trainer(preset(name), TrainSettings(algo))
    action, _ = trainer.new_model().predict(trainer.env.reset(), deterministic=True)
    assert (np.abs(action) < 0.9 * trainer.env.action_space.high).all()


@pytest.mark.parametrize(("problem", "algo"), [("data-center-lqg", "d4pg"), ("scalar", "ppo"), ("scalar", "td3")])
def test_train_and_report(cli, request, problem, algo):
    if algo == "td3":  # its pictures are of the same kind as PPO's
        request.getfixturevalue("brief_scoring")
    cli("train", problem, "--algo", algo, "--steps", 500, "--out", "run")
    assert json.loads(Path("run/results.json").read_text())["results"][0]["excess_cost"] > 0
    assert algo in cli("report", "run").out
    if algo == "td3":  # its critic is in scaled rewards
        model, x = TD3.load("run/model.zip"), np.ones((1, 1))
        scale = Trainer(preset(problem), TrainSettings(algo)).reward_scale
        assert scale * AgentView(model)(x).mean == pytest.approx(AgentView(model, 1.0)(x).mean)
        del model.distlqr_reward_scale
        with pytest.warns(UserWarning, match="units are wrong"):
            AgentView(model)


def test_excess_cost_is_measured_from_the_optimum_with_its_offset():
    problem = Problem(1, 1, 1, 1, 0.6, Gaussian(1, 2), N=0.3)
    task, K, k = LinearTask(problem, states=2), problem.optimal_gain(), problem.optimal_offset()
    scorer, view = AgentScorer(task, np.full(1, 100), RolloutBudget(512, 2, 32)), Opaque(task, K)
    without, best = (problem.closed_loop(K, offset=each).moments(problem.initial)[0] for each in (0, k))
    view.gain = K
    assert scorer.score(view, 0.9)[0]["excess_cost"] == pytest.approx(without / best - 1)
    assert without / best > 1.1
    view.gain, view.act = None, lambda x: x @ K.T + k
    assert scorer.score(view, 0.9)[0]["excess_cost"] == pytest.approx(0, abs=1e-12)
