import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TransformReward
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from distlqr.agents import CVaRActorCritic, CVaRDQN
from distlqr.analytic import FiniteMDP
from distlqr.envs import LQREnv, TableEnv
from distlqr.experiments import CVaRSavingCallback, ExactScoreCallback, cvar_saving

SCALAR = "distlqr/Scalar-v0"


def choice(**options):
    """One step costs 4, or 0 or 6 by a coin, or 2 or 5 by a coin. The CVaRs at 0.5 are 4, 6 and 5."""
    costs = [[4], [0, 6], [2, 5]]
    return TableEnv([[[(1 / len(each), 0, -cost, True) for cost in each] for each in costs]], 0.9, **options)


@pytest.mark.parametrize("horizon", [None, 1])
@pytest.mark.parametrize(("action", "mean", "share"), [(0, 4, 1), (1, 3, 0), (2, 3.5, 0.5)])
def test_the_share_of_a_plain_policy(action, mean, share, horizon):
    found = cvar_saving(choice(horizon=horizon), lambda states: np.full(len(states), action), 0.5)
    assert (found.mean, found.neutral_cvar, found.optimal_cvar) == pytest.approx((mean, 6, 4), abs=0.01)
    assert found.share == pytest.approx(share, abs=0.01)
    assert f"{share:.0%} of the possible saving" in str(found).replace("-0%", "0%")


def test_a_random_policy_needs_its_probabilities(rng):
    with pytest.raises(ValueError, match="give its probabilities"):
        cvar_saving(choice(), lambda states: rng.integers(3, size=len(states)))
    assert cvar_saving(choice(), [[0.5, 0.5, 0]], 0.5).cvar == pytest.approx(5)


def test_no_share_is_given_where_nothing_can_be_saved():
    found = cvar_saving(choice(), [1], level=0)
    assert found.share is None
    assert "hides" in str(found)


def test_the_optimum_gets_it_all_where_paths_are_merged():
    table = gymnasium.make("distlqr/Fishery-v0").unwrapped
    found = cvar_saving("distlqr/Fishery-v0", table.mdp.cvar_optimal_policy(0.8, table.start), 0.8)
    assert found.share == pytest.approx(1, abs=0.01)


def test_rollouts_of_a_linear_gain_agree_with_its_exact_law():
    found = cvar_saving(SCALAR, lambda states: -0.6349 * states)
    law = gymnasium.make(SCALAR).unwrapped.problem.closed_loop(-0.6349).cost(1)
    assert abs(found.cvar - law.cvar(0.95)) < found.error < 0.05
    assert (found.mean, found.neutral_cvar, found.optimal_cvar) == pytest.approx((law.mean(), 9.719, 8.91), abs=0.03)
    assert cvar_saving(SCALAR, lambda states: states).cvar == np.inf


def test_what_cannot_be_scored_is_named():
    other = FiniteMDP([[[(1.0, 0, 0.0, True)]]], 0.5).cvar_optimal_policy(0.5, 0)
    for env, policy, message in [
        ("CartPole-v1", None, "must be a TableEnv"),
        ("distlqr/Nothing-v0", None, "an environment's id"),
        (TransformReward(choice(), abs), None, "no wrapper"),
        (LQREnv("data-center"), None, "one state"),
        (choice(), other, "gamma is 0.5"),
        (choice(), lambda states: 7 + 0 * states, "actions"),
    ]:
        with pytest.raises(ValueError, match=message):
            cvar_saving(env, policy)


def test_tensorboard_shows_the_true_cvar_beside_the_optimum(tmp_path):
    callback = CVaRSavingCallback(choice(), level=0.5, every=100)
    small = {"learning_starts": 50, "train_freq": 1, "batch_size": 32, "seed": 0}
    CVaRDQN("MlpPolicy", choice(), gamma=0.9, tensorboard_log=str(tmp_path), **small).learn(300, callback)
    assert [each["steps"] for each in callback.history] == [100, 200, 300]
    log = EventAccumulator(str(tmp_path / "CVaRDQN_1")).Reload()
    last = [log.Scalars(f"exact/{name}")[-1].value for name in ("cvar", "optimal_cvar", "saving")]
    assert last == pytest.approx([4, 4, 1], abs=0.01)
    assert log.Tags()["images"] == ["exact/mean_vs_cvar"]
    with pytest.raises(ValueError, match=r"gamma is 0\.99"):
        CVaRDQN("MlpPolicy", choice()).learn(1, callback)
    with pytest.raises(ValueError, match="CVaRSavingCallback"):
        CVaRActorCritic("MlpPolicy", SCALAR, gamma=0.6).learn(1, ExactScoreCallback("scalar"))


@pytest.mark.usefixtures("blank_pictures")
@pytest.mark.parametrize(
    ("problem", "algorithm", "algo", "known"),
    [("distlqr/Cliff-v0", CVaRDQN, "cvar-dqn", True), ("data-center-lqg", CVaRActorCritic, "cvar-actor-critic", False)],
)
def test_the_command_trains_resumes_and_reports(cli, monkeypatch, problem, algorithm, algo, known):
    monkeypatch.setattr("distlqr.experiments.control.saving_callback._LEVELS", ())
    cli("train", problem, "--algo", algo, "--risk-level", 0.8, "--steps", 1040, "--out", "run")
    assert "CVaR at 0.8" in cli("train", "--resume", "--steps", 1080, "--out", "run").out
    assert algorithm.load("run/model.zip")._n_updates == 10
    (row,) = json.loads(Path("run/results.json").read_text())["results"]
    assert row["cvar"] > row["mean"] > 0
    assert ("optimal_cvar" in row) == known
    assert Path("run/figures/mean_vs_cvar.png").exists()
    assert algo in cli("report", "run").out


def test_the_command_refuses_what_does_not_suit_a_table(cli):
    assert "discrete actions" in cli("train", "distlqr/Cliff-v0", code=2).err
    assert "fixed task" in cli("train", "distlqr/Cliff-v0", "--algo", "c51", "--gamma", 0.5, code=2).err
