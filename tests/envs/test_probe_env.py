import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from distlqr.analytic import FiniteMDP
from distlqr.envs import ProbeEnv


@pytest.mark.filterwarnings("error", "ignore:.*out of date")
@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("continuous", [False, True])
def test_the_checkers_pass(continuous, version):
    env = gymnasium.make(f"distlqr/Probe-v{version}", continuous=continuous).unwrapped
    check_env(env)
    check_for_sb3(env)


def test_random_steps_visit_every_pair_equally_and_follow_the_table(rng):
    env = ProbeEnv(reward_scale=3)
    visits = np.zeros((12, 2))
    rewards = np.zeros((12, 2))
    cuts = np.zeros(12)
    state = env.reset(seed=0)[0].argmax()
    for action in rng.integers(2, size=24_000):
        observation, reward, terminated, truncated, _ = env.step(action)
        assert (observation.argmax(), reward, terminated) in [outcome[1:] for outcome in env.P[state][action]]
        visits[state, action] += 1
        rewards[state, action] += reward
        cuts[state] += truncated
        state = (env.reset()[0] if terminated or truncated else observation).argmax()
    assert visits == pytest.approx(1000, abs=130)
    assert cuts / visits.sum(axis=1) == pytest.approx(env.cut_chances, abs=0.05)
    first_step = FiniteMDP.from_env(env, 0).cost([0] * 12, *np.indices((12, 2)))
    assert np.all(np.abs(rewards / visits + first_step.mean()) <= 4 * first_step.std() / visits**0.5 + 1e-9)


def test_every_return_is_within_four_and_a_box_action_acts_as_the_better_one():
    mdp = FiniteMDP.from_env(ProbeEnv(), 0.9)
    assert np.abs(mdp.cost(np.full((12, 2), 0.5), range(12)).support()).max() < 4
    levels = np.linspace(0.01, 0.99, 30)[:, None]
    continuous = FiniteMDP.from_env(ProbeEnv(continuous=True), 0.9).cost([0] * 12, range(12))
    assert continuous.ppf(levels) == pytest.approx(mdp.cost(mdp.optimal_policy(), range(12)).ppf(levels))


def test_version_1_continues_version_0_with_even_visits_and_returns_within_four():
    env = gymnasium.make("distlqr/Probe-v1").unwrapped
    assert ProbeEnv().P.items() <= env.P.items()
    mdp = FiniteMDP.from_env(env, 0.9)
    assert np.abs(mdp.cost(np.full((19, 2), 0.5), range(19)).support()).max() < 4
    going_on = np.zeros((19, 19))
    for state, by_action in env.P.items():
        _, next_state, _, ended = by_action[0][0]
        going_on[next_state, state] = (not ended) * (1 - env.cut_chances[state])
    assert np.ptp(np.linalg.solve(np.eye(19) - going_on, env.initial_state_distrib)) < 1e-12
    assert np.linalg.matrix_power(going_on, 5).any()


@pytest.mark.parametrize(("seeds", "repeats"), [([3] * 30, True), (range(30), False), ([3] + [None] * 29, False)])
def test_a_repeated_seed_is_noticed(seeds, repeats):
    env = ProbeEnv()
    for seed in seeds:
        env.reset(seed=seed)
    assert env.repeats_its_seed == repeats


@pytest.mark.parametrize("settings", [{"reward_scale": 0}, {"reward_scale": np.nan}, {"continuous": "yes"}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        ProbeEnv(**settings)


@pytest.mark.parametrize("action", [2, -1, 0.5, [0, 1]])
def test_a_bad_action_is_refused(action):
    env = ProbeEnv()
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action must be in Discrete"):
        env.step(action)
