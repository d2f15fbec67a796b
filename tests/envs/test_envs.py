import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_sb3

from distlqr.analytic import PRESET_NAMES, Gaussian, preset
from distlqr.envs import sample_costs
from distlqr.envs.rollouts import discounted_cost, linear, rollout

LQR, LQG = "distlqr/LQR-v0", "distlqr/LQG-v0"
KINDS = [(LQR, {}), *((LQG, {"observation": mode}) for mode in ("output", "estimate", "augmented"))]


@pytest.mark.filterwarnings("ignore:.*(infinity|normalized)")  # states are unbounded and actions physical, by design
@pytest.mark.parametrize(("name", "arguments"), KINDS)
def test_checkers(name, arguments):
    check_env(gymnasium.make(name, **arguments).unwrapped, skip_render_check=True)
    check_sb3(gymnasium.make(name, **arguments))


def test_returns_agree_with_the_law(plant, optimal_law):
    K = plant.optimal_gain()
    law, x = optimal_law(plant)
    name, arguments, gain = (LQR, {}, K) if plant.C is None else (LQG, {"observation": "estimate"}, K)
    envs = gymnasium.make_vec(name, 20_000, problem=plant, state_limit=np.inf, **arguments)
    costs = sample_costs(envs, gain, x, gamma=plant.gamma, horizon=40, trajectories=40_000)
    assert stats.kstest(costs, law.cdf).statistic < 1.95 / np.sqrt(len(costs)) + law.error


@pytest.mark.parametrize("noise", ["gaussian", "uniform"])
def test_returns_given_only_the_estimate(noise):
    problem = preset("data-center-lqg", noise=noise)
    K, x_hat = problem.optimal_gain(), [1, -1, 2]
    envs = gymnasium.make_vec(LQG, 20_000, problem=problem, observation="estimate", settled=True)
    costs = discounted_cost(rollout(envs, linear(K), 60, {"x_hat0": x_hat}, seed=0), 0.8)
    law = problem.closed_loop(K).cost_given_estimate(x_hat, tol=1e-2)
    assert stats.kstest(costs, law.cdf).statistic < 1.95 / np.sqrt(len(costs)) + law.error
    assert abs(costs.mean() - law.mean()) < 4 * stats.sem(costs)


def test_one_step_by_hand_with_nothing_clipped():
    env = gymnasium.make(LQR, problem=preset("double-integrator", noise=Gaussian(0)), action_limit=1, state_limit=50)
    env.reset(options={"x0": [2, 3]})
    observation, *rest = env.step([100])
    assert (list(observation), *rest) == ([5, 103], -10_004, False, True, {})


@pytest.mark.parametrize(("name", "arguments"), KINDS)
def test_single_and_vector_share_their_dynamics(name, arguments, rng):
    env, envs = gymnasium.make(name, **arguments), gymnasium.make_vec(name, 1, **arguments)
    assert_array_equal(env.reset(seed=3)[0], envs.reset(seed=3)[0][0])
    for action in rng.normal(size=(5, 3)):
        for one, many in zip(env.step(action)[:4], envs.step(action[None])[:4], strict=True):
            assert_array_equal(one, many[0])


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_autoreset_matches_gymnasium_s_own(mode, rng):
    problem = preset("scalar", noise=Gaussian(0)).replace(initial=Gaussian(0, 1))
    shared = {"num_envs": 4, "problem": problem, "max_episode_steps": 3, "state_limit": 2.5}
    ours = gymnasium.make_vec(LQR, autoreset_mode=mode, **shared)
    theirs = gymnasium.make_vec(LQR, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **shared)
    assert ours.metadata["autoreset_mode"] == mode
    assert_array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for actions in rng.normal(0, 1.5, (30, 4, 1)):
        (*mine, info), (*expected, expected_info) = ours.step(actions), theirs.step(actions)
        for a, b in zip(mine, expected, strict=True):
            assert_allclose(a, b)
        assert info.keys() == expected_info.keys()
        for i in np.flatnonzero(info.get("_final_obs", [])):
            assert_array_equal(info["final_obs"][i], expected_info["final_obs"][i])
        if mode == AutoresetMode.DISABLED and mine[3].any():
            with pytest.raises(ResetNeeded):
                ours.step(actions)
            assert_array_equal(*(envs.reset(options={"reset_mask": mine[3]})[0] for envs in (ours, theirs)))


@pytest.mark.parametrize("name", PRESET_NAMES)
def test_the_box_just_holds_the_optimal_policy(name):
    problem = preset(name)
    envs = gymnasium.make_vec(
        *((LQR, 512) if problem.C is None else (LQG, 512)),
        problem=name,
        **({} if problem.C is None else {"observation": "estimate"}),
    )
    actions = np.concatenate([step[1] for step in rollout(envs, linear(problem.optimal_gain()), 200, {}, seed=7)])
    share = np.abs(actions).max(axis=0) / envs.single_action_space.high
    assert ((share > 0.5) & (share < 1)).all()


@pytest.mark.parametrize(
    ("action", "message"),
    [([np.nan] * 3, "finite"), ([np.inf, 0, 0], "finite"), ([1e200] * 3, "overflows"), ([1, 2], "shape")],
)
def test_a_bad_action_is_refused_and_the_state_kept(action, message):
    env = gymnasium.make(LQR, problem=preset("data-center", noise=Gaussian(0))).unwrapped
    env.reset(options={"x0": [1, 0, 0]})
    with pytest.raises(ValueError, match=f"action.*{message}|{message}.*action"):
        env.step(action)
    assert env.step([0, 0, 0])[1] == -1


def test_bad_arguments():
    with pytest.raises(ValueError, match="did you mean 'x0'"):
        gymnasium.make(LQR).reset(options={"x_0": 1})
    with pytest.raises(ValueError, match=r"length 6 for \[x, x - x_hat\] or 3"):
        gymnasium.make(LQG).reset(options={"x0": [1, 1]})
    with pytest.raises(ValueError, match="needs an output matrix"):
        gymnasium.make(LQG, problem="scalar")
    with pytest.raises(ValueError, match="observer L has infinite cost"):
        gymnasium.make(LQG, L=np.full((3, 2), 9))


def test_algorithm_1_sums_to_the_horizon_and_refuses_a_cut_episode():
    env = gymnasium.make(LQR, problem=preset("scalar", noise=Gaussian(0)), max_episode_steps=3)
    costs = sample_costs(env, -0.5, [[2], [0]], gamma=0.6, horizon=2, trajectories=2)
    assert_allclose(costs, [[5 * (1 + 0.15 + 0.15**2)] * 2, [0, 0]])
    with pytest.raises(ValueError, match="ended after 3 of 4 steps"):
        sample_costs(env, -0.5, 2, gamma=0.6, horizon=3, trajectories=1)


def test_seed_lists_and_no_time_limit_as_in_gymnasium():
    envs = gymnasium.make_vec(LQR, 2, max_episode_steps=-1)
    assert_array_equal(envs.reset(seed=[1, None])[0], envs.reset(seed=(1, None))[0])
    assert not np.array_equal(envs.reset(seed=[None, None])[0], envs.reset(seed=[None, None])[0])
    assert len(list(rollout(envs, linear(preset("data-center").optimal_gain()), 300, {}))) == 300
