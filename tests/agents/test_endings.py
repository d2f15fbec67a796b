"""Units and supports on tasks that end, with sparse rewards, and at gamma 1."""

import itertools
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from distlqr.agents import C51, D4PG, QRDQN, CriticSettings, SplitActorCritic, TDCritic, Transitions
from distlqr.agents.core.scaling import Scale
from distlqr.agents.offline.support import support
from distlqr.agents.online import replay

QUICK = {"learning_starts": 100, "batch_size": 32, "train_freq": 1, "seed": 0, "tau": 0.1}


class Corridor(gymnasium.Env):
    """`length` steps, each of which pays `reward(action)`."""

    observation_space = Box(0, 9, (1,))

    def __init__(self, length, reward=float, action_space=None):
        self.length, self.reward, self.action_space = length, reward, action_space or Discrete(2)

    def reset(self, *, seed=None, options=None):
        self.t = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.t += 1
        return np.float32([self.t]), self.reward(action), self.t == self.length, False, {}


def moments(values, weights):
    mean = (values * weights).sum(axis=-1)
    return mean, np.sqrt((weights * (values - mean[..., None]) ** 2).sum(axis=-1))


@pytest.mark.parametrize(("length", "gamma"), [(1, 0.99), (3, 0.99), (3, 1.0)])
def test_a_reward_is_not_taken_to_be_paid_for_ever(length, gamma):
    model = C51("MlpPolicy", Corridor(length), gamma=gamma, policy_kwargs={"n_atoms": 51}, **QUICK).learn(900)
    values, weights = model.cost_distribution([0.0])
    best = sum(gamma**t for t in range(length))
    assert -2 * best <= values.min() <= -best + 1e-4
    means, deviations = moments(values, weights)
    assert_allclose(means, [1 - best, -best], atol=0.1)
    assert deviations.max() < 0.1 * best


def test_the_support_grows_where_the_greedy_policy_outlives_the_explorer():
    class Ledge(Corridor):
        def step(self, action):  # the explorer falls off after two steps on average, and the greedy policy never
            return np.zeros(1, np.float32), 1.0, action == 0, False, {}

    model = C51("MlpPolicy", Ledge(0), gamma=0.96, exploration=1, **QUICK | {"tau": 1.0, "learning_starts": 20})
    model._rescale_every = 50
    assert moments(*model.learn(900).cost_distribution([0.0], 1))[0] == pytest.approx(-25, rel=0.1)


@pytest.mark.parametrize(("algorithm", "size"), [(D4PG, 1.0), (SplitActorCritic, 1e4)])
def test_actor_critics_on_a_constant_reward_that_ends(algorithm, size):
    env = Corridor(3, lambda action: size, Box(-1, 1, (1,)))
    model = algorithm("MlpPolicy", env, **QUICK).learn(600)
    means, deviations = moments(*model.cost_distribution([[0.0], [1.0], [2.0]]))
    assert_allclose(means / size, [-2.9701, -1.99, -1], atol=0.1)
    assert deviations.max() / size < 0.3


@pytest.mark.parametrize(
    ("algorithm", "actions", "n_steps"),
    [
        (C51, Discrete(2), 1),
        (QRDQN, Discrete(2), 2),
        (D4PG, Box(-1, 1, (1,)), 1),
        (SplitActorCritic, Box(-1, 1, (1,)), 1),
    ],
)
def test_a_catastrophe_that_vec_normalize_clips_is_learned_whole(algorithm, actions, n_steps):
    def learned(wrap):
        steps = itertools.count()
        envs = wrap(DummyVecEnv([lambda: Corridor(2, lambda action: -100.0 * (next(steps) == 50), actions)]))
        return algorithm("MlpPolicy", envs, n_steps=n_steps, **QUICK | {"learning_starts": 300}).learn(330)

    plain, normalised = learned(lambda envs: envs), learned(lambda envs: VecNormalize(envs, norm_obs=False))
    assert normalised.get_env().normalize_reward(np.array([-100.0])) == -10
    assert_array_equal(normalised.cost_distribution([0.0]), plain.cost_distribution([0.0]))


def corridor_log(rng, length, episodes=300):
    """The reward is the action, which the behaviour draws. The policy plays 1."""
    place = np.tile(np.arange(length), episodes)
    actions = rng.integers(2, size=len(place))
    return Transitions.from_rewards(place, actions, actions, place + 1, place == length - 1, next_actions=1 + 0 * place)


@pytest.mark.parametrize("length", [1, 3, 30])
@pytest.mark.parametrize("gamma", [0.99, 1.0])
def test_an_offline_support_just_covers_the_policy_s_returns(rng, length, gamma):
    data = corridor_log(rng, length)
    lowest, highest = support(data, data.rough_returns(gamma), gamma)
    best = sum(gamma**t for t in range(length))
    assert -1.3 * best <= lowest <= -best
    assert highest == 0


@pytest.mark.parametrize("head", ["quantile", "split"])
def test_offline_critics_at_gamma_1(rng, head):
    critic = TDCritic(head, 1.0, settings=CriticSettings(updates=400, atoms=16)).fit(corridor_log(rng, 3))
    assert_allclose(moments(*critic.predict([0, 0, 2], [0, 1, 1]))[0], [-2, -3, -1], atol=0.06)
    with pytest.raises(ValueError, match="finite only if episodes end"):
        critic.fit(Transitions([0], [0], [1], [0], [True]))


def test_a_rare_catastrophe_stays_on_the_support():
    costs, zeros = np.append(np.zeros(19_999), 100), np.zeros(20_000)
    data = Transitions(zeros, zeros, costs, zeros, zeros, terminated=1 + zeros)
    assert support(data, data.rough_returns(0.9), 0.9) == (0, 100)


@pytest.mark.parametrize("size", [-1e-4, 1.0, 1e6])
def test_a_sparse_reward_sets_the_unit_and_a_stretch_without_it_changes_nothing(size):
    scale, costs = Scale(1, compress=False), np.zeros((2000, 1))
    costs[:2] = size
    scale.follow(costs, (costs.min(), costs.max()))
    for _ in range(20):
        scale.follow(0 * costs, (0, 0))
    assert scale.spread.item() == pytest.approx(abs(size) / 10)
    assert scale.inverse(scale.limits).abs().max().item() == pytest.approx(abs(size))


def test_the_unit_allows_for_longer_episodes_only_where_some_are_long():
    def unit(env):
        return QRDQN("MlpPolicy", make_vec_env(env, 4, seed=0), seed=0).learn(1016).critic.cost_scale.spread.item()

    assert unit("CartPole-v1") > 15  # the explorer's own returns deviate by about 10, and the best policy's is 100
    assert unit(lambda: Corridor(3)) < 1.5


def test_the_support_keeps_a_rare_reward_that_recent_steps_lack(rng):
    steps = itertools.count()
    env = Corridor(1, lambda action: 20.0 if next(steps) == 0 else -rng.random())
    model = C51("MlpPolicy", env, **QUICK).learn(130)
    recent = replay.stretches(model.replay_buffer, None, 1)
    for _ in range(20):
        model.policy.follow(replace(recent, costs=recent.costs.clip(min=0)), model.gamma)
    assert model.cost_distribution([0.0])[0].min() <= -19.99
