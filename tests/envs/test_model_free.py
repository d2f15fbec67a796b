import gymnasium
import numpy as np
import pytest

from distlqr.envs import sample_costs


class Still(gymnasium.Env):
    """Costs the square of its first state, which `start(rng, options)` picks. It shows `shown(state)`."""

    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def __init__(self, start, shown=np.copy):
        self.start, self.shown = start, shown

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.ones(1) * self.start(self.np_random, options or {})
        return self.shown(self.x), {}

    def step(self, action):
        return self.shown(self.x), -float(self.x[0] ** 2), False, False, {}


def costs(env, x0):
    return sample_costs(env, lambda rows: np.zeros((len(rows), 1)), x0, gamma=0.5, horizon=0, trajectories=1)


@pytest.mark.parametrize(
    ("env", "x0"),
    [
        (gymnasium.make("Pendulum-v1"), [1, 0, 0]),
        (gymnasium.make_vec("Pendulum-v1", 2), [1, 0]),
        (gymnasium.make("FrozenLake-v1"), 4),
        (Still(lambda rng, options: 2), [[2], [3]]),
        (Still(lambda rng, options: rng.integers(2)), 1),
    ],
)
def test_an_environment_that_ignores_x0_is_refused(env, x0):
    with pytest.raises(ValueError, match="env ignores x0"):
        costs(env, x0)


def test_one_that_also_ignores_its_seed_warns():
    own = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="may ignore x0"):
        costs(Still(lambda rng, options: own.normal()), 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "env",
    [
        Still(lambda rng, options: 2),  # it is where it was asked to be
        Still(lambda rng, options: options.get("x0", 0), np.cos),
        Still(lambda rng, options: options.get("x0", 2), np.zeros_like),
        gymnasium.wrappers.NormalizeObservation(Still(lambda rng, options: options.get("x0", rng.normal()))),
    ],
)
def test_one_that_starts_from_x0_need_not_show_it(env):
    assert costs(env, 2) == [4]
