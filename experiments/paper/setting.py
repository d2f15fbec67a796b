"""The paper's experiment, and its Algorithm 1 at the paper's size."""

from functools import cache

import numpy as np

from distlqr.analytic import ClosedLoop, Problem, preset
from distlqr.analytic.validation import EPS, Array
from distlqr.envs import sample_costs
from distlqr.experiments.tasks import LinearTask

TRAJECTORIES = 30_000
PRINTED_HORIZON = 3000


@cache
def loop(name: str, gamma: float, noise: str | None = None, perturbation: float = 0.0) -> ClosedLoop:
    """A preset under its optimal gain for `gamma`, with `A` and `B` then scaled by `1 + perturbation`."""
    problem = preset(name, gamma, noise)
    scaled = problem.replace(A=(1 + perturbation) * problem.A, B=(1 + perturbation) * problem.B)
    return scaled.closed_loop(problem.optimal_gain())


def horizon(gamma: float) -> int:
    """The horizon past which a stage cost no longer changes a float64 sum, even if it is 100 times that sum."""
    return int(np.ceil(np.log(EPS / 400) / np.log(gamma)))


def algorithm_1(closed: ClosedLoop, x: Array, seed: int) -> Array:
    assert isinstance(closed.problem, Problem)
    task = LinearTask(closed.problem, closed.K, states=x)
    return sample_costs(
        task.environment(TRAJECTORIES),
        task.gain,
        x,
        gamma=closed.gamma,
        horizon=horizon(closed.gamma),
        trajectories=TRAJECTORIES,
        seed=seed,
    )
