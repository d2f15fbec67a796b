import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from scipy import special

GAMMA = 0.8
SCORES = special.ndtri((np.arange(256) + 0.5) / 256)


class Walk(gymnasium.Env):
    """`x' = x / 2 + noise`, with the reward `x' + action`. It never ends, and its return is normal."""

    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = spaces.Discrete(2)

    def __init__(self, deviation=1.0):
        self.deviation = deviation

    def noise(self):
        return self.np_random.normal()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 2 * self.np_random.normal()
        return np.array([self.x]), {}

    def step(self, action):
        self.x = self.x / 2 + self.deviation * self.noise()
        return np.array([self.x]), self.x + action, False, False, {}


class World:
    """The walk under the policy that always takes action 0, with the true law of its return."""

    Env = Walk
    gamma = GAMMA
    deviation = 1 / (1 - GAMMA / 2) / np.sqrt(1 - GAMMA**2)

    @staticmethod
    def make(env_class=Walk, steps=8, **options):
        return gymnasium.wrappers.TimeLimit(env_class(**options), steps)

    @staticmethod
    def policy(observations):
        return np.zeros(len(observations), int)

    def critic(self, spread=1.0, shift=0.0):
        """Returns in the reward sign. `shift` is in true deviations."""

        def predict(observations, actions):
            mean = observations / 2 / (1 - GAMMA / 2) + actions[:, None]
            return mean + self.deviation * (spread * SCORES + shift)

        return predict

    @staticmethod
    def logs(lengths, rng):
        episodes = []
        for length in lengths:
            x = [2 * rng.normal()]
            for noise in rng.normal(size=length):
                x.append(x[-1] / 2 + noise)
            episode = {"observations": np.array(x)[:, None], "actions": np.zeros(length, int), "rewards": x[1:]}
            last = np.arange(length) == length - 1
            episodes.append(episode | {"terminations": np.zeros(length, bool), "truncations": last})
        return episodes


@pytest.fixture
def walk():
    return World()
