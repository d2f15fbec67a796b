"""A learner of action values in plain NumPy: distlqr exam --critic examples.exam_critic:QuadraticMean"""

import numpy as np


class QuadraticMean:
    """Least-squares TD for the mean, and one shape around it from resampled TD errors."""

    def __init__(self, gamma, seed):
        self.gamma = gamma
        # default_rng(seed) itself made the exam's data. A stream spawned from it is independent of them.
        self.rng = np.random.default_rng(seed).spawn(1)[0]

    def fit(self, data):
        rows = slice(50_000)
        inputs = features(data.observations[rows], data.actions[rows])
        next_inputs = features(data.next_observations[rows], data.next_actions[rows])
        if data.terminated is not None:
            next_inputs[data.terminated[rows]] = 0  # nothing follows such a step
        self.weights = np.linalg.lstsq(inputs.T @ (inputs - self.gamma * next_inputs), inputs.T @ data.costs[rows])[0]
        errors = data.costs[rows] + (self.gamma * next_inputs - inputs) @ self.weights
        discounts = self.gamma ** np.arange(int(6 / (1 - self.gamma)))
        self.shape = self.rng.choice(errors, (256, len(discounts))) @ discounts

    def predict(self, observations, actions):
        return (features(observations, actions) @ self.weights)[:, None] + self.shape


def features(observations, actions):
    z = np.column_stack([observations, actions, np.ones(len(actions))])
    if z.shape[1] > 64:
        raise ValueError(f"{z.shape[1] - 1} inputs have too many products to hold in memory")
    i, j = np.triu_indices(z.shape[1])
    return z[:, i] * z[:, j]
