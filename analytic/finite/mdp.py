"""A finite Markov decision process."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.law import CostDistribution
from distlqr.analytic.validation import EPS, Array

from .law import discounted_sums, finite_cost
from .outcomes import Outcomes, read_table

MAX_GAMMA = 0.9999
LEAST_TOL = 1e-6


class FiniteMDP:
    """A finite MDP, and the law of its discounted cost under any policy. The cost is minus the return.

    Parameters
    ----------
    P
        Gymnasium's table: `P[state][action]` lists `(probability, next state, reward, terminated)`. It may have up to
        5,000 states and 500,000 outcomes in all.
    gamma
        The discount, from 0 to 0.9999.

    Attributes
    ----------
    n_states, n_actions
        The size of the table.
    """

    def __init__(self, P: Any, gamma: float) -> None:
        self.gamma = validation.fraction("gamma", gamma, zero=True)
        if self.gamma > MAX_GAMMA:
            raise ValueError(f"gamma is {gamma}, past the limit of {MAX_GAMMA}")
        self.n_states, self.n_actions, self._outcomes = read_table(P)

    def __repr__(self) -> str:
        return f"<FiniteMDP: {self.n_states} states, {self.n_actions} actions, gamma {self.gamma:g}>"

    @classmethod
    def from_env(cls, env: Any, gamma: float) -> Self:
        """The MDP in `env.unwrapped.P`. Wrappers play no part in it, and neither does a time limit."""
        unwrapped = getattr(env, "unwrapped", env)
        if not hasattr(unwrapped, "P"):
            raise ValueError(f"env must be an environment with a table P, as FrozenLake has; found {env!r:.80}")
        if getattr(unwrapped, "fickle_passenger", False):
            raise ValueError("env has fickle_passenger=True, which its table P leaves out; it needs to be False")
        return cls(unwrapped.P, gamma)

    def optimal_policy(self) -> Array:
        """The policy of least mean cost, as `(S, A)` probabilities. Of equally good actions it takes the first."""
        states = np.arange(self.n_states)
        actions = np.zeros(self.n_states, int)
        while True:  # policy iteration
            means = self._action_means(self._one_hot(actions))
            rounding = 64 * EPS * np.abs(means).max() / (1 - self.gamma)
            best = means <= means.min(axis=1, keepdims=True) + rounding
            if best[states, actions].all():
                return self._one_hot(best.argmax(axis=1))
            actions = np.where(best[states, actions], actions, means.argmin(axis=1))

    def cost(
        self, policy: ArrayLike, states: ArrayLike, actions: ArrayLike | None = None, *, tol: float = 0.005
    ) -> CostDistribution:
        """The law of the discounted cost from each of `states`.

        Its `mean()` and `var()` are exact. Its `error` bounds the 1-Wasserstein distance of each law from the truth.

        Parameters
        ----------
        policy
            Probabilities of shape `(S, A)`, or actions of shape `(S,)`.
        states, actions
            Integers, which broadcast against each other to the shape of the batch. Without `actions`, the policy
            chooses the first action too.
        tol
            The largest `error`, as a share of the batch's mean standard deviation.
        """
        if validation.fraction("tol", tol) < LEAST_TOL:
            raise ValueError(f"tol must be at least {LEAST_TOL:g}, found {tol}")
        chain = self._chain(self._probabilities(policy))
        origins = _indices("states", states, self.n_states)
        first_steps = chain
        if actions is not None:
            first_actions = _indices("actions", actions, self.n_actions)
            try:
                origins = origins * self.n_actions + first_actions
            except ValueError:
                raise ValueError(
                    f"actions must broadcast against states, of shape {origins.shape}; found {first_actions.shape}"
                ) from None
            first_steps = self._outcomes
        distinct, rows = np.unique(origins, return_inverse=True)
        queries = first_steps.mixed(distinct[:, None], np.ones((len(distinct), 1)))
        return finite_cost(chain, queries, self.gamma, tol).with_rows(rows.reshape(np.shape(origins)))

    def _probabilities(self, policy: ArrayLike) -> Array:
        shape = validation.finite("policy", policy).shape
        if shape == (self.n_states,):
            return self._one_hot(_indices("policy", policy, self.n_actions))
        if shape != (self.n_states, self.n_actions):
            raise ValueError(
                f"policy must be probabilities of shape ({self.n_states}, {self.n_actions}) "
                f"or actions of shape ({self.n_states},), found shape {shape}"
            )
        return validation.probabilities("each row of policy", policy)

    def _one_hot(self, actions: Array) -> Array:
        return np.asarray(actions[:, None] == np.arange(self.n_actions), float)

    def _chain(self, probabilities: Array) -> Outcomes:
        """The outcomes of each state under a policy."""
        return self._outcomes.mixed(np.arange(probabilities.size).reshape(probabilities.shape), probabilities)

    def _action_means(self, probabilities: Array) -> Array:
        """The mean cost of each state and first action under a policy."""
        chain = self._chain(probabilities)
        state_means = discounted_sums(chain, self.gamma)(chain.expectation(chain.costs))
        targets = self._outcomes.costs + self.gamma * self._outcomes.at_next_state(state_means)
        return self._outcomes.expectation(targets).reshape(probabilities.shape)


def _indices(name: str, value: ArrayLike, count: int) -> Array:
    array = validation.finite(name, value)
    wrong = (array != np.rint(array)) | (array < 0) | (array >= count)
    if wrong.any():
        raise ValueError(f"{name} must be whole numbers from 0 to {count - 1}, found {array[wrong].flat[0]:g}")
    return array.astype(int)
