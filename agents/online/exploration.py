"""The action noise of the actor-critics."""

import numpy as np
from stable_baselines3.common.noise import NormalActionNoise

from distlqr.agents.core.arrays import Array

_STRETCH = 12  # steps


class VariedNoise(NormalActionNoise):
    """Normal noise times a factor between 0.05 and 1, which is drawn afresh for each stretch of steps.

    The actor learns most from wide stretches. The critic needs calm ones, which show the states and actions of the
    policy that it is asked about.
    """

    _factor = 1.0
    _left = 0

    def __call__(self) -> Array:
        if self._left == 0:
            self._factor = self._draw_factor()
            self._left = _STRETCH
        self._left -= 1
        return np.asarray(self._factor * super().__call__())

    def _draw_factor(self) -> float:
        # Stable-Baselines3 seeds the global generator, and its own noises draw from that.
        return np.random.uniform(0.05, 1)  # noqa: NPY002


class MostlyCalmNoise(VariedNoise):
    """The factor is the square of a uniform number, scaled so that over many stretches the deviation is as given."""

    def _draw_factor(self) -> float:
        return float(np.sqrt(5) * np.random.uniform() ** 2)  # noqa: NPY002
