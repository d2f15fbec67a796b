"""Named problems."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import expm

from distlqr.analytic import validation
from distlqr.analytic.noise import Gaussian, GaussianMixture, Noise

from .problem import Problem


def _data_center() -> Problem:
    return Problem([[1.01, 0.01, 0], [0.01, 1.01, 0.01], [0, 0.01, 1.01]], 1, 1, 1, gamma=0.8)


def _boeing() -> Problem:
    A = [[0.99, 0.03, -0.02, -0.32], [0.01, 0.47, 4.7, 0], [0.02, -0.06, 0.4, 0], [0.01, -0.04, 0.72, 0.99]]
    return Problem(A, [[0.01, 0.99], [-3.44, 1.66], [-0.83, 0.44], [-0.47, 0.25]], 1, 1, gamma=0.9)


def _uav() -> Problem:
    A = np.kron(np.eye(2), [[1, 0.5], [0, 1]])
    B = np.kron(np.eye(2), [[0.125], [0.5]])
    wind = GaussianMixture([0.8, 0.2], [[-10, 0], [40, 0]], [np.diag([30, 5]), np.diag([60, 5])])
    initial = Gaussian(np.diag([400, 200, 4, 2]))  # about the spread that the wind keeps up under the optimal gain
    return Problem(A, B, np.diag([1, 0.1, 2, 0.1]), 1, gamma=0.9, noise=wind.transform(B), initial=initial)


def _double_integrator() -> Problem:
    return Problem([[1, 1], [0, 1]], [0, 1], np.diag([1, 0]), 1, gamma=0.9, noise=Gaussian(0.1))


def _data_center_lqg() -> Problem:
    return _data_center().replace(C=np.eye(2, 3), L=[[0.21, 0.01], [0.01, 0.32], [0, 2.32]])


def _slow_integrator() -> Problem:
    return Problem(1, 1, 1, 400, gamma=0.99, initial=Gaussian(25.0))


def _springs() -> Problem:
    """Eight unit masses between two walls. The state is their positions, then their velocities."""
    identity = np.eye(8)
    stiffness = 2 * identity - np.eye(8, k=1) - np.eye(8, k=-1)
    forces = identity[:, ::2]  # on every other mass
    continuous = np.block([[0 * identity, identity, 0 * forces], [-stiffness, -0.1 * identity, forces]])  # [A B]
    discrete = expm(0.3 * np.vstack([continuous, np.zeros((4, 20))]))  # a zero-order hold
    noisy = np.isin(np.arange(16), (8, 15))  # the velocities of the two outer masses
    return Problem(discrete[:16, :16], discrete[:16, 16:], 1, 1, gamma=0.8, noise=Gaussian(np.diag(noisy)))


_PRESETS: dict[str, tuple[Callable[[], Problem], str]] = {
    "scalar": (lambda: Problem(1, 1, 1, 1, gamma=0.6), "the paper's Example 1"),
    "data-center": (_data_center, "the paper's coupled heat sources"),
    "data-center-lqg": (_data_center_lqg, "the same, seen through two outputs"),
    "double-integrator": (_double_integrator, "position and velocity"),
    "boeing-747": (_boeing, "longitudinal flight"),
    "uav-wind": (_uav, "a drone in rare gusts"),
    "slow-integrator": (_slow_integrator, "costly control and a long horizon"),
    "springs": (_springs, "eight masses in a row"),
}
PRESET_NAMES = tuple(_PRESETS)
PRESET_SUMMARIES = {name: summary for name, (_, summary) in _PRESETS.items()}


def preset(name: str, gamma: float | None = None, noise: str | Noise | None = None) -> Problem:
    """The problem called `name`, optionally with another discount, or another noise by name or as a `Noise`."""
    return adjusted(_built(validation.choice("preset", name, PRESET_NAMES)), gamma, noise)


def adjusted(problem: Problem, gamma: float | None, noise: str | Noise | None) -> Problem:
    """`problem` with the discount and the noise replaced, where they are given."""
    changes = {key: value for key, value in {"gamma": gamma, "noise": noise}.items() if value is not None}
    return problem.replace(**changes) if changes else problem


@cache
def _built(name: str) -> Problem:
    build, _ = _PRESETS[name]
    return build()
