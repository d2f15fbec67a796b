import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_array_equal
from scipy import stats

from distlqr.envs.simulators import NONLINEAR, frozen_table, raw_uniforms

TABLES = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "exam_tables.py")


@pytest.mark.parametrize("name", ["lake", "cliff", "taxi"])
def test_the_frozen_tables_are_the_installed_gymnasium_s(name):
    if name == "taxi" and "Taxi-v4" not in gymnasium.registry:
        pytest.skip("Gymnasium corrected its rainy taxi in 1.3, and ours is the corrected one")
    frozen, env = frozen_table(name), TABLES["installed"](name)
    assert frozen.table() == [
        [[outcome for outcome in env.P[state][action] if outcome[0]] for action in range(env.action_space.n)]
        for state in range(env.observation_space.n)
    ]
    for key, array in TABLES["frozen"](name).items():
        assert_array_equal(getattr(frozen, key), array)


@pytest.mark.parametrize("name", NONLINEAR)
@pytest.mark.filterwarnings("ignore:.*(normalized|precision)")
def test_an_environment_is_its_simulator(name):
    env, simulator = gymnasium.make(f"distlqr/{name.title()}-v0").unwrapped, NONLINEAR[name]
    check_env(env, skip_render_check=True)
    for seed in range(20):
        observation, _ = env.reset(seed=seed)
        for step, ended in simulator.episodes(0, 1, 60, np.random.default_rng(seed).random):
            observation, reward, terminated, *_ = env.step(env.policy(observation[None])[0])
            assert (reward, terminated) == (step.reward[0], ended[0])
            assert observation in env.observation_space
            if terminated:
                break


def test_the_raw_stream_is_uniform_and_frozen():
    draws = raw_uniforms([1, 2])(10_000)
    assert stats.kstest(draws, "uniform").pvalue > 1e-3
    assert_array_equal(draws, np.random.default_rng([1, 2]).random(10_000))  # which NumPy is free to change
