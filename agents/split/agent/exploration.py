"""Action noise whose size varies."""

import numpy as np
from stable_baselines3.common.noise import NormalActionNoise

from distlqr.agents.core.arrays import Array

_CALMEST = 0.05
_STRETCH = 12  # steps


class VariedNoise(NormalActionNoise):
    """Normal noise times a factor between 0.05 and 1, which is drawn afresh for each stretch of steps.

    The actor learns most from wide stretches. The critic needs calm ones, which show the states and actions of the
    policy that it is asked about.
    """

    _factor, _left = 1.0, 0

    def __call__(self) -> Array:
        if self._left == 0:
            # Stable-Baselines3 seeds the global generator, and its own noises draw from that.
            self._factor, self._left = np.random.uniform(_CALMEST, 1), _STRETCH  # noqa: NPY002
        self._left -= 1
        return np.asarray(self._factor * super().__call__())
