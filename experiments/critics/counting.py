"""The model-based baseline for finite tasks: count what followed each state and action, then solve that table."""

import numpy as np

from distlqr.agents import Transitions
from distlqr.analytic import FiniteMDP
from distlqr.analytic.atoms import midpoints
from distlqr.analytic.validation import Array

_ATOMS = 512


class CountingCritic:
    """Each outcome and each of the policy's actions has the share that it had in the data.

    An action that was never tried stays where it is, at the data's mean cost. Where the policy was never seen, it takes
    every action equally often.
    """

    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def fit(self, transitions: Transitions) -> None:
        if transitions.next_actions is None:
            raise ValueError("counting needs off-policy data from a finite task, and these have no next_actions")
        states, actions = _indices(transitions.observations), _indices(transitions.actions)
        next_states = _indices(transitions.next_observations)
        shape = transitions.observations.shape[1], transitions.actions.shape[1]
        chosen = np.zeros(shape)
        np.add.at(chosen, (next_states, _indices(transitions.next_actions)), 1)
        chosen[~chosen.any(axis=1)] = 1
        self._policy = chosen / chosen.sum(axis=1, keepdims=True)

        tries = np.zeros(shape)
        np.add.at(tries, (states, actions), 1)
        ends = np.zeros(len(states)) if transitions.terminated is None else transitions.terminated
        steps = np.column_stack([states, actions, next_states, transitions.costs, ends])
        table: list[list[list[tuple[float, int, float, bool]]]] = [[[] for _ in row] for row in tries]
        for (state, action, reached, cost, ended), count in zip(
            *np.unique(steps, axis=0, return_counts=True), strict=True
        ):
            state, action = int(state), int(action)
            table[state][action].append((count / tries[state, action], int(reached), -cost, bool(ended)))
        for state, action in np.argwhere(tries == 0).tolist():
            table[state][action].append((1.0, state, -transitions.costs.mean(), False))
        self._mdp = FiniteMDP(table, self.gamma)

    def predict(self, observations: Array, actions: Array) -> Array:
        law = self._mdp.cost(self._policy, _indices(observations), _indices(actions))
        return np.asarray(law.ppf(midpoints(_ATOMS)[:, None]).T)


def _indices(rows: Array) -> Array:
    if rows.ndim != 2 or (rows.max(axis=1) != 1).any() or np.count_nonzero(rows) != len(rows):
        raise ValueError("counting is for finite tasks: every state and action must be a one-hot row")
    return np.asarray(rows.argmax(axis=1))
