"""Linear development tasks. They ask what the exam's ask, on other plants."""

from dataclasses import replace

import numpy as np

from distlqr.analytic import Gaussian, GaussianMixture, Problem, StudentT
from distlqr.analytic.validation import Array
from distlqr.experiments.settings import Conditions
from distlqr.experiments.tasks import LinearTask

QUERIES = 64
OFF_POLICY = Conditions(behaviour_noise=1.0, longest_episode=40)


class WarpedTask(LinearTask):
    """Seen through a smooth, invertible map that is not the exam's: rotations, ripples and shears."""

    def observed(self, states: Array) -> Array:
        rng = np.random.default_rng(104)
        first, second = (np.linalg.qr(rng.normal(size=(self.dim, self.dim)))[0] for _ in range(2))
        turned = states @ first
        seen: Array = (turned + 0.35 * np.sin(2 * turned)) @ second
        for column in range(1, self.dim):
            seen[:, column] += np.sin(1.3 * seen[:, column - 1])
        return seen


def random_plant(seed: int, states: int, actions: int, radius: float, gamma: float) -> Problem:
    rng = np.random.default_rng(seed)
    A = np.eye(states) + 0.3 * rng.normal(size=(states, states)) / np.sqrt(states)
    B = np.linalg.qr(rng.normal(size=(states, actions)))[0]
    return Problem(A * radius / np.abs(np.linalg.eigvals(A)).max(), B, 1, 1, gamma)


def wide_plant() -> Problem:
    """Sixteen states that rotate and fade slowly, with four weak actions and two directions of noise."""
    rng = np.random.default_rng(103)
    mixing = rng.normal(size=(16, 16))
    rotation = np.linalg.qr(np.eye(16) + (mixing - mixing.T) / 8)[0]
    B, pushed = (np.linalg.qr(rng.normal(size=(16, columns)))[0] for columns in (4, 2))
    return Problem(0.96 * rotation * np.sign(np.diag(rotation)), 0.4 * B, 1, 1, 0.8, Gaussian(pushed @ pushed.T))


def control_plants() -> dict[str, Problem]:
    """Like `data-center` and `boeing-747`, with other matrices."""
    rooms = [[1.02, 0.03, 0], [0, 0.98, 0.02], [0.02, 0, 1.0]]
    jet = [[0.98, 0.04, -0.02, -0.28], [0.01, 0.5, 4.2, 0], [0.02, -0.07, 0.45, 0], [0.01, -0.03, 0.65, 0.99]]
    return {
        "rooms": Problem(rooms, np.diag([1, 0.8, 1.2]), 1, 1.2, 0.8),
        "jet": Problem(jet, [[0.02, 1.1], [-3, 1.5], [-0.9, 0.4], [-0.4, 0.3]], 1, 1, 0.9),
    }


def linear_tasks() -> dict[str, tuple[LinearTask, int]]:
    """Each task, with its number of transitions."""

    def task(
        problem: Problem, conditions: Conditions = OFF_POLICY, transitions: int = 200_000
    ) -> tuple[LinearTask, int]:
        return LinearTask(problem, states=QUERIES, conditions=conditions), transitions

    easy = random_plant(100, 3, 3, 1.0, 0.82)
    two_modes = GaussianMixture([0.4, 0.6], [[-1.2], [0.8]], 0.05)
    drifting = Problem(0.998, 0.5, 1, 80, 0.988, initial=Gaussian(20.0))
    swinging = Problem([[0.95, 0.8], [-0.1, 1]], [0.1, 0.8], np.diag([1, 0.1]), 1, 0.88, Gaussian(0.07))
    return {
        "dev-bimodal": task(Problem(0.9, 0.8, 1, 0.7, 0.55, two_modes)),
        "dev-student": task(random_plant(101, 3, 2, 0.95, 0.8).replace(noise=StudentT(5, 0.8))),
        "dev-oscillator": task(swinging),
        "dev-drift": task(drifting, replace(OFF_POLICY, behaviour_noise=0.4)),
        "dev-rotation": task(wide_plant()),
        "dev-rippled": (WarpedTask(easy, states=QUERIES, conditions=OFF_POLICY), 200_000),
        "dev-calm": task(easy, replace(OFF_POLICY, behaviour_noise=0.3, query_noise=1.0)),
        "dev-small": task(easy, transitions=5000),
    }
