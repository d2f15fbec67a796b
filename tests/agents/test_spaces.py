"""The observations that Stable-Baselines3's DQN takes."""

import io

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common.env_util import make_vec_env

from distlqr.agents import QRD4PG, QRDQN, SplitActorCritic
from distlqr.agents.online import encode

SCALAR = spaces.Box(0, 1, ())
CASES = {
    "discrete": (spaces.Discrete(3, start=-1), [-1, 1]),
    "multi-discrete": (spaces.MultiDiscrete([2, 3], start=[5, 0]), [np.array([5, 2]), np.array([5, 1])]),
    "multi-binary": (spaces.MultiBinary(2), [np.int8([0, 1]), np.int8([1, 1])]),
    "scalar": (SCALAR, [np.array(0, np.float32), np.array(1, np.float32)]),
    "dict": (
        spaces.Dict(cue=spaces.Discrete(2), level=SCALAR, place=spaces.Box(0, 1, (2,))),
        [{"cue": cue, "level": np.array(1, np.float32), "place": np.ones(2, np.float32)} for cue in (0, 1)],
    ),
}


class Cue(gymnasium.Env):
    """One step, which shows one of two observations and pays 1 for naming it."""

    def __init__(self, space, cues, action_space=None):
        self.observation_space, self.cues, self.action_space = space, cues, action_space or spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue = int(self.np_random.random() < 0.5)
        return self.cues[self.cue], {}

    def step(self, action):
        return self.cues[0], float(np.all(action == self.cue)), True, False, {}


@pytest.mark.parametrize("case", CASES)
def test_a_dqn_learns_saves_and_goes_on(case):
    space, cues = CASES[case]
    envs = make_vec_env(lambda: Cue(space, cues), 2)
    small = {"learning_starts": 64, "batch_size": 32, "train_freq": 1, "seed": 0, "policy_kwargs": {"n_atoms": 4}}
    model = QRDQN("MultiInputPolicy" if case == "dict" else "MlpPolicy", envs, learning_rate=5e-3, **small).learn(300)
    for i, cue in enumerate(cues):
        assert model.predict(cue, deterministic=True)[0] == i
        assert_allclose(model.cost_distribution(cue)[0].mean(axis=1), -np.eye(2)[i], atol=0.15)
    assert model.cost_distribution(envs.reset(), [0, 1])[0].shape == (2, 4)

    stream = io.BytesIO()
    model.save(stream)
    loaded = QRDQN.load(io.BytesIO(stream.getvalue()), Cue(space, cues), keep_transitions=True)
    assert_array_equal(loaded.cost_distribution(cues[0]), model.cost_distribution(cues[0]))
    assert loaded.learn(4).replay_buffer.size() == 304


@pytest.mark.parametrize("space", [*(space for space, _ in CASES.values()), spaces.MultiDiscrete([[2, 3], [4, 2]])])
def test_the_encoding_is_gymnasium_s(space):
    batch = gymnasium.vector.utils.batch_space(space, 5)
    batch.seed(0)
    observations = batch.sample()
    expected = [spaces.flatten(space, each) for each in gymnasium.vector.utils.iterate(batch, observations)]
    assert_array_equal(encode(space, observations), expected)


@pytest.mark.parametrize("algorithm", [QRD4PG, SplitActorCritic])
def test_an_actor_critic_takes_an_observation_of_one_number(algorithm):
    model = algorithm("MlpPolicy", Cue(*CASES["scalar"], spaces.Box(0, 1, (1,))), learning_starts=16).learn(48)
    assert model._n_updates > 0
    assert model.cost_distribution([0.0, 1.0], [0.5])[0].shape[0] == 2
    with pytest.raises(ValueError, match=r"shape \(1,\)"):
        algorithm("MlpPolicy", Cue(*CASES["scalar"], SCALAR))


def test_what_cannot_be_taken_is_named():
    with pytest.raises(ValueError, match="a DQN needs Discrete actions, and observations"):
        QRDQN("MlpPolicy", Cue(spaces.Tuple([SCALAR]), []))
    with pytest.raises(ValueError, match="needs n_steps 1"):
        QRDQN("MultiInputPolicy", Cue(*CASES["dict"]), n_steps=3)
    with pytest.raises(ValueError, match=r"must be in Discrete\(16\), found 16"):
        QRDQN("MlpPolicy", "FrozenLake-v1").predict(16)
