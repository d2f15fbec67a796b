"""The model-based baseline: fit the linear-quadratic structure to transitions, then apply Theorem 1."""

import warnings

import numpy as np

from distlqr.agents import Transitions
from distlqr.analytic import ClosedLoop, Empirical, Noise, Problem
from distlqr.analytic.law import with_one
from distlqr.analytic.validation import Array

_ATOMS = 512
_TOL = 4e-3  # the draws then add about 0.001 to w1_rel, less than the atoms do
_ROUNDING = 1e-9
_REGRESSION_ENTRIES = 2**23
_MOST_INPUTS = 256  # the regression grows as their fourth power, and there takes tens of gigabytes


class PluginCritic:
    """Least squares for the policy, the dynamics and the stage cost, with the residuals as their noises.

    The model's state is the observation, with a 1 appended if the policy is more than a gain. Its action is the
    departure from the fitted policy, so that its own gain is zero.
    """

    def __init__(self, gamma: float, seed: int) -> None:
        self.gamma = gamma
        self.seed = seed

    def fit(self, transitions: Transitions) -> None:
        x = transitions.observations
        next_x = transitions.next_observations
        off_policy = transitions.next_actions
        policy_inputs, policy_actions = (x, transitions.actions) if off_policy is None else (next_x, off_policy)
        self._policy = _least_squares(policy_inputs, policy_actions)
        rounding = _ROUNDING * np.abs(policy_actions).max()
        policy_noise = self._departures(policy_inputs, policy_actions)
        departures = self._departures(x, transitions.actions)
        self.is_linear = max(np.abs(departures).max(), np.abs(self._policy[-1]).max()) <= rounding
        if self.is_linear:
            # With an intercept, a noise mean stays in the residuals and does not bias the dynamics.
            A = _least_squares(x, next_x)[:-1].T
            Q, self._constant = _quadratic_form(x, transitions.costs, intercept=True)
            self.loop = free_loop(A, Q, self.gamma, _independent(next_x - x @ A.T))
            return
        if np.abs(departures).max() <= rounding:
            departures = 0 * departures
        n = x.shape[1] + 1
        inputs = np.hstack([with_one(x), departures])
        dynamics = np.vstack([_least_squares(inputs, next_x, intercept=False).T, np.eye(1, inputs.shape[1], n - 1)])
        noise = _independent(next_x - inputs @ dynamics[:-1].T).transform(np.eye(n, n - 1))
        W, self._constant = _quadratic_form(inputs, transitions.costs, intercept=False)
        model = Problem(dynamics[:, :n], dynamics[:, n:], W[:n, :n], W[n:, n:], self.gamma, noise, N=W[:n, n:])
        self.loop = model.closed_loop(
            0, action_noise=_independent(policy_noise) if np.abs(policy_noise).max() > rounding else None
        )

    def predict(self, states: Array, actions: Array | None = None) -> Array:
        if self.is_linear:
            law = self.loop.cost(states, seed=self.seed + 1)
        else:
            departures = None if actions is None else self._departures(states, actions)
            law = self.loop.cost(with_one(states), departures, tol=_TOL, seed=self.seed + 1)
        quantiles = law.ppf((np.arange(_ATOMS)[:, None] + 0.5) / _ATOMS)
        return np.asarray(quantiles.T + self._constant / (1 - self.gamma))

    def _departures(self, states: Array, actions: Array) -> Array:
        return np.asarray(actions - with_one(states) @ self._policy)


def _independent(residuals: Array) -> Noise:
    """The model takes its residuals for independent, whether they are or not."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the samples are autocorrelated")
        return Empirical(residuals)


def free_loop(A: Array, Q: Array, gamma: float, noise: Noise) -> ClosedLoop:
    """The loop `z' = A z + w` with the stage cost `z'Qz`."""
    return Problem(A, np.zeros((len(A), 1)), Q, 1, gamma, noise).closed_loop(0)


def _quadratic_form(inputs: Array, costs: Array, intercept: bool) -> tuple[Array, float]:
    """The semidefinite form, and the constant, that fit the stage costs."""
    if inputs.shape[1] > _MOST_INPUTS:
        raise ValueError(f"plugin fits a quadratic cost in at most {_MOST_INPUTS} inputs, found {inputs.shape[1]}")
    i, j = np.triu_indices(inputs.shape[1])
    rows = slice(None, None, max(1, len(inputs) // max(_REGRESSION_ENTRIES // len(i), 4 * len(i))))
    entries = _least_squares(inputs[rows, i] * inputs[rows, j], costs[rows, None], intercept)[:, 0]
    form = np.zeros((inputs.shape[1],) * 2)
    form[i, j] = entries[: len(i)]
    values, vectors = np.linalg.eigh((form + form.T) / 2)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T, float(entries[-1]) if intercept else 0.0


def _least_squares(inputs: Array, outputs: Array, intercept: bool = True) -> Array:
    """Coefficients, with any intercept in the last row."""
    design = with_one(inputs) if intercept else inputs
    scale = np.where(design.any(axis=0), np.linalg.norm(design, axis=0), 1)
    return np.asarray(np.linalg.lstsq(design / scale, outputs)[0] / scale[:, None])
