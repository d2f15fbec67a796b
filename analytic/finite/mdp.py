"""A finite Markov decision process."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.law import CostDistribution
from distlqr.analytic.validation import Array

from .arrays import read_arrays
from .law import finite_cost
from .optimal import backward_induction, policy_iteration
from .outcomes import Outcomes
from .sweeps import Endless, Future, Steps
from .table import read_table

MAX_GAMMA = 0.9999
MAX_STEP_OUTCOMES = 20_000_000  # the horizon times the table's outcomes
LEAST_TOL = 1e-6


class FiniteMDP:
    """A finite MDP, and the law of its discounted cost under any policy. The cost is minus the return.

    Parameters
    ----------
    P
        Gymnasium's table: `P[state][action]` lists `(probability, next state, reward, terminated)`. It may have up to
        5,000 states and 500,000 outcomes in all.
    gamma
        The discount, from 0 to 0.9999. It may be 1 with a `horizon`, or if episodes end: by terminating, or in states
        from which every reward is zero.
    horizon
        The number of steps after which an episode ends, if it has not terminated. It may be up to 10,000, and its
        product with the number of outcomes up to 20 million.

    Attributes
    ----------
    n_states, n_actions
        The size of the table.
    """

    horizon: int | None = None  # for pickles of releases that had none

    def __init__(self, P: Any, gamma: float, *, horizon: int | None = None) -> None:
        self._use(read_table(P), gamma, horizon)

    def _use(self, table: tuple[int, int, Outcomes], gamma: float, horizon: int | None) -> None:
        self.n_states, self.n_actions, self._outcomes = table
        self.gamma = validation.fraction("gamma", gamma, zero=True, one=True)
        if horizon is not None:
            self.horizon = validation.count("horizon", horizon, 1, validation.MAX_HORIZON)
            size = self.horizon * len(self._outcomes.costs)
            validation.count("the horizon times the table's outcomes", size, most=MAX_STEP_OUTCOMES)
        elif MAX_GAMMA < self.gamma < 1:
            raise ValueError(f"gamma is {gamma}, past the limit of {MAX_GAMMA}; it may be 1 if episodes end")

    def __repr__(self) -> str:
        horizon = "" if self.horizon is None else f", horizon {self.horizon}"
        return f"<FiniteMDP: {self.n_states} states, {self.n_actions} actions, gamma {self.gamma:g}{horizon}>"

    @classmethod
    def from_env(cls, env: Any, gamma: float, *, horizon: int | None = None) -> Self:
        """The MDP in the table `P` of `env`, or of its outermost wrapper that has one.

        Other wrappers play no part in it. Neither does a time limit, unless it is given as `horizon`.
        """
        unwrapped = getattr(env, "unwrapped", env)
        layer = env
        while not hasattr(layer, "P") and layer is not unwrapped:
            layer = getattr(layer, "env", unwrapped)
        if not hasattr(layer, "P"):
            raise ValueError(f"env must be an environment with a table P, as FrozenLake has; found {env!r:.80}")
        if getattr(unwrapped, "fickle_passenger", False) and layer.P is getattr(unwrapped, "P", None):
            raise ValueError("env has fickle_passenger=True, which its table P leaves out; it needs to be False")
        return cls(layer.P, gamma, horizon=horizon)

    @classmethod
    def from_arrays(cls, transitions: Any, rewards: Any, gamma: float, *, horizon: int | None = None) -> Self:
        """The MDP in pymdptoolbox's arrays. Any matrix may be dense or sparse.

        Parameters
        ----------
        transitions
            An array of shape `(A, S, S)`, or a list with a matrix for each action.
        rewards
            An array of shape `(S,)`, `(S, A)` or `(A, S, S)`, or a list with a vector or a matrix for each action.
            They count as certain: a mean reward in place of a random one leaves its spread out of the law.
        """
        mdp = cls.__new__(cls)
        mdp._use(read_arrays(transitions, rewards), gamma, horizon)  # noqa: SLF001
        return mdp

    def optimal_policy(self) -> Array:
        """The policy of least mean cost, as probabilities of shape `(S, A)`, or `(horizon, S, A)`.

        Of equally good actions it takes the first, except that with `gamma=1` and no horizon it takes one that does not
        put off the end for ever.
        """
        if self.horizon is None:
            return self._one_hot(policy_iteration(self._outcomes, self.n_states, self.gamma))
        return self._one_hot(backward_induction(self._outcomes, self.n_states, self.gamma, self.horizon))

    def cost(
        self, policy: ArrayLike, states: ArrayLike, actions: ArrayLike | None = None, *, tol: float = 0.005
    ) -> CostDistribution:
        """The law of the discounted cost from each of `states`.

        Its `mean()` and `var()` are exact. Its `error` bounds the 1-Wasserstein distance of each law from the truth.

        Parameters
        ----------
        policy
            Probabilities of shape `(S, A)`, or actions of shape `(S,)`. With a horizon there may be one of these for
            each step: `(horizon, S, A)` or `(horizon, S)`.
        states, actions
            Integers, which broadcast against each other to the shape of the batch. Without `actions`, the policy
            chooses the first action too.
        tol
            The largest `error`, as a share of the batch's mean standard deviation.
        """
        tol = validation.fraction("tol", tol)
        if tol < LEAST_TOL:
            raise ValueError(f"tol must be at least {LEAST_TOL:g}, found {tol}")
        chains = [self._outcomes.under(probabilities) for probabilities in self._policies(policy)]
        origins = _indices("states", states, self.n_states)
        first_steps = chains[0]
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
        queries = first_steps.of(distinct)
        future: Future
        if self.horizon is None:
            future = Endless(chains[0], self.gamma, queries)
        else:
            future = Steps(chains[1:] or chains * (self.horizon - 1), self.gamma, self.n_states)
        sizes = np.abs(self._outcomes.costs)
        law = finite_cost(queries, future, tol, unit=sizes[sizes > 0].min(initial=np.inf))
        return law.with_rows(rows.reshape(np.shape(origins)))

    def _policies(self, policy: ArrayLike) -> Array:
        """The probabilities for each step, or one set for all steps: shape `(horizon or 1, S, A)`."""
        array = validation.finite("policy", policy)
        pairs = (self.n_states, self.n_actions)
        are_actions = array.shape in ((self.n_states,), (self.horizon, self.n_states))
        are_probabilities = array.shape in (pairs, (self.horizon, *pairs))
        if are_actions and are_probabilities:  # as many steps as states and actions
            are_actions = not np.allclose(array.sum(axis=1), 1, atol=1e-2)
            if not are_actions and np.asarray(policy).dtype.kind != "f" and array.size > 1:
                raise ValueError(
                    f"a policy of whole numbers and of shape {pairs} could be probabilities, or actions for each step; "
                    f"pass probabilities of shape {(self.horizon, *pairs)}"
                )
        if are_actions:
            return self._one_hot(_indices("policy", policy, self.n_actions)).reshape(-1, *pairs)
        if are_probabilities:
            return validation.probabilities("each row of policy", policy).reshape(-1, *pairs)
        each_step = "" if self.horizon is None else f", or {self.horizon} of either along a first axis"
        raise ValueError(
            f"policy must be probabilities of shape {pairs} or actions of shape ({self.n_states},){each_step}, "
            f"found shape {array.shape}"
        )

    def _one_hot(self, actions: Array) -> Array:
        return np.asarray(actions[..., None] == np.arange(self.n_actions), float)


def _indices(name: str, value: ArrayLike, count: int) -> Array:
    array = validation.finite(name, value)
    wrong = (array != np.rint(array)) | (array < 0) | (array >= count)
    if wrong.any():
        raise ValueError(f"{name} must be whole numbers from 0 to {count - 1}, found {array[wrong].flat[0]:g}")
    return array.astype(int)
