"""A finite Markov decision process."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.law import BudgetPolicy, CostDistribution, CVaRPolicy
from distlqr.analytic.validation import Array

from .arrays import read_arrays
from .law import finite_cost
from .optimal import backward_induction, policy_iteration
from .outcomes import Outcomes
from .risk import budget_cost, least_cvar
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
        tol = _checked_tol(tol)
        if hasattr(policy, "budget"):
            raise ValueError("policy carries a budget, so its law comes from budget_cost(policy, start)")
        chains = [self._outcomes.under(probabilities) for probabilities in self._policies(policy)]
        origins = validation.indices("states", states, self.n_states)
        first_steps = chains[0]
        if actions is not None:
            first_actions = validation.indices("actions", actions, self.n_actions)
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
            future = Endless(chains[0], self.gamma, queries.next_states[~queries.terminated])
        else:
            future = Steps(chains[1:] or chains * (self.horizon - 1), self.gamma, self.n_states)
        law = finite_cost(queries, future, tol, self._outcomes.smallest_cost)
        return law.with_rows(rows.reshape(np.shape(origins)))

    def cvar_optimal_policy(self, level: float, start: ArrayLike, *, tol: float | None = None) -> CVaRPolicy:
        """The policy with the least CVaR of the whole cost, among all policies, even those that remember the past.

        It carries a budget. Start with `policy.budget`, take `policy.act(observations, budgets)`, and go on with
        `(budgets + rewards) / gamma`. An observation is a state, or with a horizon `[state, steps taken]`. The least
        CVaR and the policy's own are both proved to be within `policy.error` of `policy.cvar`. Among actions that are
        equally safe it takes the best mean.

        The table's outcomes times the horizon, or times `1 / (1 - gamma)`, may be up to 4 million. With `gamma=1` and
        no horizon, every policy must end its episodes, or every step but the last must have a negative reward.

        Parameters
        ----------
        level
            0.95 means the worst 5%, and 0 the mean.
        start
            The first state, or the probability of each.
        tol
            The largest `error`, as a share of the cost's deviation under `optimal_policy()`. By default it aims at
            0.002, and warns past 0.1. The work stops at about 20 seconds.
        """
        level = validation.fraction("level", level, zero=True)
        tol = None if tol is None else _checked_tol(tol)
        return least_cvar(self._outcomes, self._budget_gamma(), self.horizon, self._start(start), level, tol)

    def budget_cost(self, policy: BudgetPolicy, start: ArrayLike, *, tol: float = 0.02) -> CostDistribution:
        """The law of the cost under any policy that carries a budget, with no sampling.

        While the costs so far take few values, the law is exact. Past that, paths with nearly the same cost so far go
        on with their mean budget. `error` bounds the 1-Wasserstein distance from the law of the policy whose budget is
        rounded in this way, by about `tol` deviations in all. It does not cover what the policy makes of finer changes.

        Parameters
        ----------
        policy
            It has a first `budget`, and a deterministic `act(observations, budgets)`, as from `cvar_optimal_policy`.
        start
            The first state, or the probability of each.
        tol
            The largest `error`, as a share of the law's deviation.
        """
        if not (hasattr(policy, "budget") and hasattr(policy, "act")):
            raise ValueError(f"policy must have a budget and act(observations, budgets), found {policy!r:.60}")
        if validation.finite("policy.budget", policy.budget).ndim:
            raise ValueError(f"policy.budget must be one number, found {policy.budget!r:.60}")
        if not abs(getattr(policy, "gamma", self.gamma) - self.gamma) < 1e-7:
            raise ValueError(f"policy keeps its budget with another gamma than this table's {self.gamma}")
        gamma = self._budget_gamma()
        return budget_cost(self._outcomes, gamma, self.horizon, policy, self._start(start), _checked_tol(tol))

    def _budget_gamma(self) -> float:
        if self.gamma == 0:
            raise ValueError("a budget is divided by gamma, which is 0; for one step, give gamma=1 and horizon=1")
        return self.gamma

    def _start(self, start: ArrayLike) -> Array:
        shape = validation.finite("start", start).shape
        if shape == ():
            return np.asarray(np.arange(self.n_states) == validation.indices("start", start, self.n_states), float)
        if shape != (self.n_states,):
            raise ValueError(f"start must be a state, or {self.n_states} probabilities; found shape {shape}")
        return validation.probabilities("start", start)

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
            return self._one_hot(validation.indices("policy", policy, self.n_actions)).reshape(-1, *pairs)
        if are_probabilities:
            return validation.probabilities("each row of policy", policy).reshape(-1, *pairs)
        each_step = "" if self.horizon is None else f", or {self.horizon} of either along a first axis"
        raise ValueError(
            f"policy must be probabilities of shape {pairs} or actions of shape ({self.n_states},){each_step}, "
            f"found shape {array.shape}"
        )

    def _one_hot(self, actions: Array) -> Array:
        return np.asarray(actions[..., None] == np.arange(self.n_actions), float)


def _checked_tol(tol: float) -> float:
    tol = validation.fraction("tol", tol)
    if tol < LEAST_TOL:
        raise ValueError(f"tol must be at least {LEAST_TOL:g}, found {tol}")
    return tol
