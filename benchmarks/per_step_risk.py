"""The linear gain that a risk-averse agent would reach with a perfect critic.

It tells what the per-step objective costs from what learning costs.
"""

import numpy as np

from distlqr.experiments.algorithms import TRAINING_EPISODE_STEPS

_ROUNDS = 12


def per_step_gain(problem, level, paths=2**15, states=1024, seed=0):
    """Policy iteration on the CVaR of the cost from each visited state, with the model known.

    The cost from the next state's mean `y` is `y'Py + 2 y'l + s`, where only `l` and `s` are random. On a fixed set
    of worst draws that is quadratic in the action, so each round solves for it and fits a gain by least squares.
    """
    A, B, gamma, rng = problem.A, problem.B, problem.gamma, np.random.default_rng(seed)
    horizon = max(int(np.log(1e-4) / np.log(gamma)), TRAINING_EPISODE_STEPS)
    noises = problem.noise.sample(rng, horizon * paths).reshape(horizon, paths, -1)
    first, ages = problem.initial.sample(rng, states), rng.integers(TRAINING_EPISODE_STEPS, size=(states, 1))
    K = problem.optimal_gain()
    for _ in range(_ROUNDS):
        loop = problem.closed_loop(K)
        z, power, slopes, rest = np.zeros_like(noises[0]), np.eye(len(A)), 0, 0
        for t, w in enumerate(noises):
            z = z @ loop.A.T + w
            weighted = gamma**t * z @ loop.Q
            slopes, rest, power = slopes + weighted @ power, rest + (weighted * z).sum(axis=1), loop.A @ power
        x = first
        for t in range(ages.max()):
            x = np.where(t < ages, x @ loop.A.T + noises[t, :states], x)
        costs = 2 * x @ loop.A.T @ slopes.T + rest
        worst = costs >= np.quantile(costs, level, axis=1, keepdims=True)
        pull = x @ A.T @ loop.P + worst @ slopes / worst.sum(axis=1, keepdims=True)
        actions = -gamma * np.linalg.solve(problem.R + gamma * B.T @ loop.P @ B, (pull @ B).T).T
        K = (K + np.linalg.lstsq(x, actions)[0].T) / 2
    return K
