"""Policy evaluation by distributional temporal differences, from transitions alone."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from pkgutil import resolve_name
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from distlqr.agents.core import batches
from distlqr.agents.core.arrays import Array, as_rows, side_by_side
from distlqr.agents.core.coding import Coding
from distlqr.agents.core.errors import RunawayWarning
from distlqr.agents.core.logs import read_episodes
from distlqr.agents.core.steps import Steps
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.heads import Head, head_class
from distlqr.agents.heads.network import CriticNetwork, seeded
from distlqr.agents.heads.quantile import QuantileRegression
from distlqr.agents.registry import HEADS

from .runaway import runaway
from .support import support
from .target_length import target_steps
from .training import CriticSettings, train

_ADVICE = "Try another seed, a lower learning rate, or data that cover what the policy does"


class TDCritic:
    """Learns a policy's cost distribution: of states, or with `next_actions` in the data, of states and actions.

    `head` is a `Head` class, or the name of one of ours, such as `"quantile"`. After `fit`, `n_steps` is the length
    of the targets that it used. A fit that has run away gives a `RunawayWarning`, whose text stays in `warning`.

    Inputs and costs are standardised from the data, and one that has a single value in most rows is scaled by its
    range. A setting that the head does not use gets a warning.

    On-policy, correlated TD residuals show that the observation is not a Markov state. If short targets would then get
    the variance wrong by over a quarter, and by four standard errors, they run until the discount is 0.03.
    """

    n_steps: int
    warning: str | None = None
    _action_size = 0  # the number of inputs that are actions
    _coding: Coding | None = None  # after a fit to episodes
    _network: CriticNetwork | None = None
    _learner: Any = None  # in place of the network, for a head that has a learner of its own

    def __init__(
        self, head: str | type[Head], gamma: float, seed: int = 0, settings: CriticSettings | None = None
    ) -> None:
        if not 0 < gamma <= 1:
            raise ValueError(f"gamma must be a number in (0, 1], found {gamma}")
        self.head = head
        self.gamma = gamma
        self.seed = seed
        self.settings = settings or CriticSettings()
        unused = [] if issubclass(head_class(head), QuantileRegression) else ["kappa"]
        if self._own_learner():
            unused = [each.name for each in fields(CriticSettings) if each.name not in ("updates", "atoms", "n_steps")]
        if unused := [name for name in unused if getattr(self.settings, name) != getattr(CriticSettings, name)]:
            critic = getattr(head, "__name__", head)
            warnings.warn(f"the {critic} critic does not use {', '.join(unused)}, so it has no effect", stacklevel=2)

    @property
    def fixed_support(self) -> bool:
        """Whether the critic learns weights on a fixed support, and not where its atoms lie."""
        return head_class(self.head).fixed_support

    @property
    def input_sizes(self) -> tuple[int, int]:
        """The numbers in a state and in an action, as `predict` takes them. A critic of states takes no action."""
        return 1 if self._coding else self._input_size() - self._action_size, self._action_size

    def fit(self, transitions: Transitions | Any, callback: Callable[[int, float], None] | None = None) -> "TDCritic":
        """Train from scratch. `callback(updates so far, loss)` runs after every update and may call `predict`.

        It also takes any logs that `check_episodes` takes. It then learns the cost of states under the policy that made
        them, and `predict` takes states as they were logged: a discrete one is an integer, which it makes one-hot.
        """
        self._coding = None
        if not isinstance(transitions, Transitions):
            episodes = read_episodes(transitions, needs_actions=False)
            self._coding = Coding(batches.join([episodes.observations, episodes.final_observations]))
            transitions = episodes.transitions(self._coding)
        if self.gamma == 1 and not np.any(transitions.terminated):
            raise ValueError("with gamma 1 the cost is finite only if episodes end, and no transition is terminated")
        inputs, next_inputs = transitions.inputs()
        self._action_size = inputs.shape[1] - transitions.observations[0].size
        self.n_steps = self.settings.n_steps or target_steps(transitions, self.gamma, self.seed)
        costs, discounts, stop = transitions.lookahead(self.gamma, self.n_steps)
        columns = inputs, costs, discounts, next_inputs[stop]
        returns = transitions.rough_returns(self.gamma)
        if learner := self._own_learner():
            self._learner = resolve_name(learner)(*columns, self.settings.updates, self.seed)
            losses = self._learner.train()
        else:
            self._network = self._new_network(transitions, inputs, returns)
            steps = Steps(*(torch.tensor(each, dtype=torch.float32) for each in columns))
            losses = train(self._network, steps, self.settings, self.seed)
        for update, loss in enumerate(losses, start=1):
            if callback is not None:
                callback(update, loss)
        evidence = None if self.fixed_support else runaway(self._atoms, *columns, returns)  # a support cannot run
        self.warning = evidence and f"the fit has run away, so do not trust it: {evidence}. {_ADVICE}"
        if self.warning:
            warnings.warn(self.warning, RunawayWarning, stacklevel=2)
        return self

    def predict(self, states: ArrayLike, actions: ArrayLike | None = None) -> tuple[Array, Array]:
        """Costs and weights `(S, atoms)` for states `(S, n)` and, after off-policy data, actions `(S, m)`.

        Both may come in any form that `Transitions` takes.
        """
        return self._atoms(self._inputs(self._coding(states) if self._coding else states, actions))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_learner": state.pop("_split", None), **state})  # its name in release 0.2

    def _atoms(self, inputs: Array) -> tuple[Array, Array]:
        if self._network is not None:
            return self._network.predict(torch.tensor(inputs, dtype=torch.float32))
        values, weights = self._learner.predict(inputs, self.settings.atoms or head_class(self.head).default_atoms)
        return values, weights

    def _own_learner(self) -> str | None:
        """Such a learner has its own networks and optimisers: it takes only `updates`, `atoms` and `n_steps`."""
        return HEADS[self.head].learner if isinstance(self.head, str) else None

    def _new_network(self, transitions: Transitions, inputs: Array, returns: Array) -> CriticNetwork:
        """With its units, and any support, chosen from the data."""
        settings = self.settings
        with seeded(self.seed):
            network = CriticNetwork(
                self.head, inputs.shape[1], settings.hidden, settings.atoms, settings.kappa, compress=False
            )
        span = support(transitions, returns, self.gamma) if network.needs_span else None
        network.follow(transitions, self.gamma, inputs, returns, span)
        return network

    def _input_size(self) -> int:
        if self._learner is not None:
            return int(self._learner.input_size)
        if self._network is None:
            raise ValueError("call fit before predict")
        return len(self._network.input_scale.centre)

    def _inputs(self, states: ArrayLike, actions: ArrayLike | None) -> Array:
        sizes = {"states": self._input_size() - self._action_size, "actions": self._action_size}
        given = {"states": states} if actions is None else {"states": states, "actions": actions}
        if actions is not None and not self._action_size:
            raise ValueError("this critic takes no actions: its transitions had no next_actions")
        if actions is None and self._action_size:
            raise ValueError(f"this critic needs actions of shape (S, {self._action_size}), found none")
        parts = [as_rows(name, value) for name, value in given.items()]
        for name, part in zip(given, parts, strict=True):
            if len(part) != len(parts[0]) or not len(part) or part[0].size != sizes[name]:
                found = part.shape[:1] if part.shape[1:] == (1,) else part.shape
                raise ValueError(f"{name} must have shape (S, {sizes[name]}), with S states; found {found}")
        return side_by_side(*parts).astype(np.float32)
