import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import sb3_contrib
import torch
from gymnasium.wrappers import TransformReward
from stable_baselines3 import DQN, PPO

from distlqr.agents import QRDQN
from distlqr.analytic import preset
from distlqr.experiments import ExactScoreCallback, evaluate_discrete


def scalar(scale=1):
    return TransformReward(gymnasium.make("distlqr/DiscreteLQR-v0", problem="scalar"), lambda reward: scale * reward)


def scored(model, **arguments):
    callback = ExactScoreCallback("scalar", states=4, **arguments)
    model.learn(4, callback)
    return callback.history[-1]


def test_a_stock_dqn_that_always_errs_has_the_exact_excess_cost_and_value_error():
    model, problem = DQN("MlpPolicy", scalar(2), gamma=0.6), preset("scalar")
    with torch.no_grad():
        model.q_net.q_net[-1].weight.zero_()
        model.q_net.q_net[-1].bias.copy_(torch.tensor([-8.0, -10, -12]))
    figures = scored(model, reward_scale=2)
    offsets = model.get_env().get_attr("offsets")[0]
    wrong, best = (
        problem.closed_loop(problem.optimal_gain(), offset=d).moments(problem.initial)[0] for d in offsets[:2]
    )
    assert figures["excess_cost"] == pytest.approx(wrong / best - 1, rel=1e-3)
    assert figures["optimal_share"] == 0 and "w1_rel" not in figures
    constant = evaluate_discrete(lambda x: np.tile([[4.0], [5], [6]], (4, 1, 1)), scalar(), states=4)
    assert figures["mean_error"] == pytest.approx(constant.mean_error.mean())


def test_distributional_dqns_get_the_scores_of_evaluate_discrete():
    ours = QRDQN("MlpPolicy", scalar(), gamma=0.6)
    ours.critic.cost_scale.centre += 5  # or an untrained critic's costs would look like rewards
    assert scored(ours)["w1_rel"] == pytest.approx(
        evaluate_discrete(ours.cost_distribution, scalar(), states=4).w1_rel.mean()
    )
    theirs = sb3_contrib.QRDQN("MlpPolicy", scalar(), gamma=0.6, policy_kwargs={"n_quantiles": 2})
    with torch.no_grad():
        theirs.quantile_net.quantile_net[-1].weight.zero_()
        theirs.quantile_net.quantile_net[-1].bias.copy_(-torch.tensor([3.0, 2, 4, 6, 5, 7]))
    figures = scored(theirs)
    constant = evaluate_discrete(lambda x: np.tile([[3.0, 6], [2, 5], [4, 7]], (4, 1, 1)), scalar(), states=4)
    assert figures["w1_rel"] == pytest.approx(constant.w1_rel.mean())
    assert (figures["optimal_share"], figures["excess_cost"]) == (1, 0)


def test_what_cannot_be_scored_is_refused():
    with pytest.raises(ValueError, match="rewards differ"):
        scored(QRDQN("MlpPolicy", scalar(2), gamma=0.6))
    with pytest.raises(ValueError, match="PPO is not supported with discrete actions"):
        scored(PPO("MlpPolicy", scalar(), gamma=0.6))
    with pytest.raises(ValueError, match="DiscreteLQR-v0"):
        scored(QRDQN("MlpPolicy", "CartPole-v1", gamma=0.6))


@pytest.mark.usefixtures("brief_scoring")
def test_train_resume_score_and_report(cli):
    assert "optimal action" in cli("train", "scalar", "--algo", "qrdqn", "--steps", 40, "--out", "run").out
    cli("train", "--resume", "--steps", 80, "--out", "run")
    (row,) = json.loads(Path("run/results.json").read_text())["results"]
    assert (row["steps"], QRDQN.load("run/model.zip").num_timesteps) == (80, 80)
    again = json.loads(cli("score", "scalar", "run/predictions/qrdqn-0.npz", "--json").out)
    assert again["w1_rel"] == pytest.approx(row["w1_rel"])
    assert "qrdqn" in cli("report", "run").out
    assert "fully observed" in cli("train", "data-center-lqg", "--algo", "c51", code=2).err
    assert "risk_level needs one of" in cli("train", "--algo", "fqf", "--risk-level", 0.5, code=2).err
