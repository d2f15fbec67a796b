import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from distlqr.agents import Transitions
from distlqr.analytic import Gaussian, Problem, preset, score
from distlqr.experiments import evaluate
from distlqr.experiments.critics.spec import CriticSpec
from distlqr.experiments.critics.trial import run_trial
from distlqr.experiments.settings import Conditions
from distlqr.experiments.sweep.sweep_file import read_sweep
from distlqr.experiments.tasks import LinearTask

SMALL = ("--transitions", 20_000, "--states", 4)


def collect(task, count, seed):
    return task.transitions(count, seed).arrays()


def row(folder):
    return json.loads(Path(folder, "results.json").read_text())["results"][0]


def test_off_policy_data_and_queries(rng):
    problem = preset("double-integrator").replace(N=[[0.5], [0]])
    task = LinearTask(problem, conditions=Conditions(behaviour_noise=2, policy_noise=0.5, query_noise=3, offset=[1]))
    data, K = task.transitions(20_000, 0), problem.optimal_gain()
    pairs = (data.observations, data.actions), (data.next_observations, data.next_actions), (task.states, task.actions)
    for (x, u), deviation in zip(pairs, (2, 0.5, 3), strict=True):
        assert stats.kstest((u - x @ K.T)[:, 0], stats.norm(1, deviation).cdf).pvalue > 1e-3
    x, u = data.observations[:, 0], data.actions[:, 0]
    assert_allclose(data.costs, x**2 + u**2 + x * u)


def test_the_warp_is_invertible_and_leaves_the_truth_alone():
    plain, warped = (
        LinearTask(preset("uav-wind", noise="gaussian"), states=8, conditions=Conditions(1, warp=w))
        for w in (False, True)
    )
    assert_array_equal(plain.law.mean(), warped.law.mean())
    assert_allclose(warped.unobserved(collect(warped, 100, 0)["observations"]), collect(plain, 100, 0)["observations"])


@pytest.mark.parametrize(
    "conditions",
    [Conditions(1), Conditions(1, 0.5, offset=[-0.4]), Conditions(offset=[1]), Conditions(policy_noise=0.5)],
)
def test_plugin_recovers_general_costs_and_policies(conditions):
    task = LinearTask(Problem(1, 1, 1, 1, 0.6, Gaussian(1, 0.5), N=0.5), states=4, conditions=conditions)
    assert run_trial(task, CriticSpec.of("plugin", {}), 100_000, 0).row["w1_rel"] < 0.03


@pytest.mark.usefixtures("blank_pictures")
def test_bench_export_and_score_agree_under_a_warp(cli):
    flags = ("--behaviour-noise", 1, "--policy-noise", 0.5, "--warp", *SMALL)
    assert (
        "a state and an action" in cli("bench", "scalar", "--critic", "iqn", "--updates", 1, *flags, "--out", "run").out
    )
    stored = dict(np.load("run/predictions/iqn-0.npz"))
    problem = preset("scalar")
    law = problem.closed_loop(problem.optimal_gain(), action_noise=Gaussian(0.25)).cost(
        stored["states"], stored["actions"]
    )
    expected = score(stored["values"], None, law).means()
    assert row("run")["shape_w1_rel"] == pytest.approx(expected["shape_w1_rel"])

    cli("export", "scalar", *flags, "--out", "data")
    assert "next_actions" in np.load("data/transitions.npz")
    np.savez("mine.npz", **np.load("data/states.npz"), values=stored["values"])
    np.savez("both.npz", **np.load("mine.npz"), observations=stored["observations"])
    assert json.loads(cli("score", "data", "both.npz", "--json").out)["w1_rel"] == pytest.approx(expected["w1_rel"])
    for arguments in (("run", "run/predictions/iqn-0.npz"), ("data", "mine.npz"), ("scalar", "mine.npz", *flags[:5])):
        assert json.loads(cli("score", *arguments, "--json").out)["w1_rel"] == pytest.approx(expected["w1_rel"])
    np.savez("mine.npz", states=stored["states"], values=stored["values"])
    assert "must hold the actions" in cli("score", "data", "mine.npz", code=2).err


def test_evaluate_asks_for_the_given_actions():
    problem, X, U = preset("scalar"), [[1.0], [2.0]], [[3.0], [-1.0]]
    P = 1 - problem.optimal_gain().item()

    def mean(x, u):
        return x**2 + u**2 + 0.6 * P * ((x + u) ** 2 + 1 / 0.4)

    assert_allclose(evaluate(mean, problem, states=X, actions=U).mean_error, 0, atol=1e-9)
    with pytest.raises(ValueError, match=r"predict\(observations, actions\)"):
        evaluate(lambda states: states, problem, states=X, actions=U)


def test_a_learner_of_states_alone_is_refused_at_once(cli):
    Path("old.py").write_text("class Critic:\n    fit = predict = lambda self, states: states")
    for command in (("bench", "--behaviour-noise", 1), ("exam",)):
        assert "predict(observations, actions)" in cli(*command, "--critic", "old:Critic", code=2).err
    assert not Path("runs").exists()


def test_the_same_keys_in_a_sweep_file(tmp_path):
    (tmp_path / "s.toml").write_text(
        'critics = "plugin"\nbehaviour_noise = ["default", 1]\npolicy-noise = 0.5\nwarp = true'
    )
    tasks = [LinearTask.from_config(cell.task.config()) for cell in read_sweep(tmp_path / "s.toml")]
    assert [task.conditions for task in tasks] == [Conditions(each, 0.5, warp=True) for each in (None, 1)]


def test_plugin_refuses_a_regression_that_would_fill_the_memory(rng):
    x = rng.normal(size=(300, 257))
    with pytest.raises(ValueError, match="at most 256 inputs, found 257"):
        CriticSpec.of("plugin", {}).build(0.9, 0).fit(Transitions(x, x[:, :1], x[:, 0], x, np.zeros(300)))
