"""A fixed, smooth, invertible map under which a task is no longer linear or quadratic. The exam depends on it."""

import numpy as np

from distlqr.analytic.validation import Array

_WAVE = 0.8
_FREQUENCY = 1.5
_CENTRE = 0.5


def warp(states: Array, sizes: Array) -> Array:
    """Each coordinate, in units of `sizes`, gets a wave from the one before it, and is then compressed off centre."""
    z = states / sizes
    z[:, 1:] += _WAVE * np.sin(_FREQUENCY * z[:, :-1])
    return np.asarray(np.arcsinh(2 * (z - _CENTRE)))


def unwarp(observations: Array, sizes: Array) -> Array:
    z = np.sinh(observations) / 2 + _CENTRE
    for i in range(1, z.shape[1]):
        z[:, i] -= _WAVE * np.sin(_FREQUENCY * z[:, i - 1])
    return np.asarray(z * sizes)
