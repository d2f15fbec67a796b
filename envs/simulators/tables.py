"""Finite MDPs whose tables are frozen in the package, so that a new Gymnasium cannot change them.

The tables are those of Gymnasium's toy-text environments (Farama Foundation, MIT licence).
"""

from functools import cache
from pathlib import Path

import numpy as np

from distlqr.analytic.validation import Array

from .base import Simulator, Uniforms

Outcome = tuple[float, int, float, bool]


class TableSimulator(Simulator):
    """A state or an action is a row of one integer.

    Parameters
    ----------
    outcomes
        `(states, actions, outcomes, 4)`: a probability, a next state, a reward and whether it terminates. Outcomes of
        probability zero fill the rows up.
    actions
        The policy's action in each state.
    starts
        The states in which an episode may start.
    pairs
        The states and actions that may be asked about, as rows.
    """

    def __init__(
        self, outcomes: Array, actions: Array, starts: Array, pairs: Array, gamma: float, epsilon: float
    ) -> None:
        self.outcomes = outcomes
        self.actions = actions
        self.starts = starts
        self.pairs = pairs
        self.gamma = float(gamma)
        self.epsilon = float(epsilon)

    def table(self) -> list[list[list[Outcome]]]:
        """In Gymnasium's form, for `FiniteMDP`."""
        return [
            [[(p, int(state), reward, bool(ends)) for p, state, reward, ends in listed if p] for listed in by_action]
            for by_action in self.outcomes.tolist()
        ]

    def start(self, count: int, uniforms: Uniforms) -> Array:
        return np.asarray(self.starts[_below(len(self.starts), uniforms(count))])

    def step(self, states: Array, actions: Array, uniforms: Uniforms) -> tuple[Array, Array, Array]:
        listed = self.outcomes[states[:, 0], actions[:, 0]]
        cumulative = listed[:, :, 0].cumsum(axis=1)
        chosen = (cumulative <= uniforms(len(states))[:, None] * cumulative[:, -1:]).sum(axis=1)
        _, next_states, rewards, terminated = listed[np.arange(len(states)), chosen].T
        return next_states.astype(int)[:, None], 0.0 - rewards, terminated > 0

    def policy(self, states: Array) -> Array:
        return np.asarray(self.actions[states])

    def random_actions(self, count: int, uniforms: Uniforms) -> Array:
        return _below(self.outcomes.shape[1], uniforms(count))

    def state_rows(self, states: Array) -> Array:
        return np.asarray(np.eye(len(self.outcomes), dtype=np.float32)[states[:, 0]])

    def action_rows(self, actions: Array) -> Array:
        return np.asarray(np.eye(self.outcomes.shape[1], dtype=np.float32)[actions[:, 0]])


def _below(limit: int, draws: Array) -> Array:
    return np.asarray(np.floor(limit * draws), int)[:, None]


@cache
def frozen_table(name: str) -> TableSimulator:
    with np.load(Path(__file__).with_name(f"{name}.npz")) as arrays:
        return TableSimulator(**arrays)
