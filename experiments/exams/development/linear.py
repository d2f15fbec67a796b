"""Linear development tasks. They ask what the exam's ask, on other plants."""

from typing import Any

import numpy as np

from distlqr.analytic import Gaussian, GaussianMixture, Problem, StudentT
from distlqr.analytic.validation import Array
from distlqr.experiments.exams.entry import ExamTask, QuickLinearTask, linear_entry


class WarpedTask(QuickLinearTask):
    """Seen through a smooth, invertible map that is not the exam's: rotations, ripples and shears."""

    def observed(self, states: Array) -> Array:
        rng = np.random.default_rng(104)
        first, second = (np.linalg.qr(rng.normal(size=(self.dim, self.dim)))[0] for _ in range(2))
        turned = states @ first
        seen: Array = (turned + 0.35 * np.sin(2 * turned)) @ second
        for column in range(1, self.dim):
            seen[:, column] += np.sin(1.3 * seen[:, column - 1])
        return seen

    def config(self) -> dict[str, Any]:
        return super().config() | {"view": "rippled"}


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


def linear_tasks() -> dict[str, ExamTask]:
    easy = random_plant(100, 3, 3, 1.0, 0.82)
    two_modes = GaussianMixture([0.4, 0.6], [[-1.2], [0.8]], 0.05)
    drifting = Problem(0.998, 0.5, 1, 80, 0.988, initial=Gaussian(20.0))
    swinging = Problem([[0.95, 0.8], [-0.1, 1]], [0.1, 0.8], np.diag([1, 0.1]), 1, 0.88, Gaussian(0.07))
    heavy_tailed = random_plant(101, 3, 2, 0.95, 0.8).replace(noise=StudentT(5, 0.8))
    return {
        "dev-bimodal": linear_entry("several modes", Problem(0.9, 0.8, 1, 0.7, 0.55, two_modes)),
        "dev-student": linear_entry("heavy tails", heavy_tailed),
        "dev-oscillator": linear_entry("a spread that depends on the input", swinging),
        "dev-drift": linear_entry("long bootstrapping", drifting, behaviour_noise=0.4),
        "dev-rotation": linear_entry("many inputs", wide_plant()),
        "dev-rippled": linear_entry("learning features", easy, kind=WarpedTask),
        "dev-calm": linear_entry("poor coverage", easy, behaviour_noise=0.3, query_noise=1.0),
        "dev-small": linear_entry("little data", easy, transitions=5000),
    }
