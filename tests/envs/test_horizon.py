import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose
from scipy import stats

from distlqr.analytic import Gaussian, Problem, preset
from distlqr.envs import DiscreteLQREnv, LQGEnv, LQREnv, sample_costs
from distlqr.experiments import make_vec_env

QUIET = Problem(2, 1, 1, 1, 0.5, Gaussian(0), horizon=2, Q_final=10)


def test_the_episode_shows_the_time_and_ends_with_the_final_cost():
    env = gymnasium.make("distlqr/LQR-v0", problem=QUIET)
    assert_allclose(env.reset(options={"x0": 1})[0], [1, 0])
    steps = [env.step([0]) for _ in range(2)]
    assert [(list(step[0]), *step[1:4]) for step in steps] == [([2, 1], -1, False, False), ([4, 2], -84, True, False)]
    with pytest.raises(ResetNeeded):
        env.step([0])


@pytest.mark.filterwarnings("ignore:.*(infinity|normalized)")
def test_checker():
    check_env(LQREnv(preset("data-center").replace(horizon=5)), skip_render_check=True)
    check_env(LQGEnv(preset("data-center-lqg").replace(horizon=5), observation="augmented"), skip_render_check=True)


@pytest.mark.parametrize(("name", "noise"), [("data-center", "laplace"), ("data-center-lqg", "gaussian")])
def test_returns_agree_with_the_law(name, noise):
    problem = preset(name, noise=noise).replace(gamma=1, horizon=6, Q_final=5)
    kind, arguments = ("LQR", {}) if problem.C is None else ("LQG", {"observation": "estimate"})
    envs = gymnasium.make_vec(f"distlqr/{kind}-v0", 4000, problem=problem, **arguments)
    x = problem.loop_state(np.array([1, -2, 0.5]))
    for K in (problem.optimal_gain(), -0.3):
        costs = sample_costs(envs, K, x, gamma=1, horizon=10, trajectories=8000)
        law = problem.closed_loop(K).cost(x, tol=0.01)
        assert stats.kstest(costs, law.cdf).statistic < 1.95 / np.sqrt(len(costs)) + law.error


@pytest.mark.parametrize(
    ("mode", "times"), [(AutoresetMode.NEXT_STEP, [1, 2, 0, 1, 2]), (AutoresetMode.SAME_STEP, [1, 0, 1, 0, 1])]
)
def test_copies_start_again(mode, times):
    envs = gymnasium.make_vec("distlqr/LQR-v0", 2, problem=QUIET, state_limit=np.inf, autoreset_mode=mode)
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((2, 1))) for _ in times]
    assert [step[0][0, 1] for step in steps] == times
    assert [step[2][0] for step in steps] == [time == times[1] for time in times]
    assert not np.any([step[3] for step in steps])


def test_stable_baselines_sees_an_end_and_no_time_limit():
    envs = make_vec_env(preset("scalar").replace(horizon=201), 1, state_limit=np.inf)
    envs.reset()
    steps = [envs.step(np.zeros((1, 1))) for _ in range(201)]
    assert [step[2][0] for step in steps] == [False] * 200 + [True]
    assert steps[-1][3][0]["terminal_observation"][1] == 201
    assert not steps[-1][3][0]["TimeLimit.truncated"]


def test_an_episode_that_the_default_time_limit_cuts_warns():
    env = gymnasium.make("distlqr/LQR-v0", problem=preset("scalar").replace(horizon=201), state_limit=np.inf)
    env.reset(seed=0)
    for _ in range(200):
        env.step([0])
    with pytest.warns(UserWarning, match="max_episode_steps=-1"):
        env.reset()


def test_discrete_actions_refuse():
    with pytest.raises(ValueError, match="needs an endless horizon"):
        DiscreteLQREnv(QUIET)
