"""Policy evaluation by distributional temporal differences, from transitions alone."""

import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike

from distlqr.agents.core.arrays import Array, as_rows, side_by_side
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.heads import Head, head_class
from distlqr.agents.heads.network import CriticNetwork, adam, descend
from distlqr.agents.heads.quantile import QuantileRegression
from distlqr.agents.split import SplitLearner, SplitSettings

from .support import support
from .target_length import target_steps

_INITIALISING = threading.Lock()  # torch initialises layers from its global generator


@dataclass(frozen=True)
class CriticSettings:
    """How a `TDCritic` trains.

    Attributes
    ----------
    atoms
        By default 64 for `quantile` and 128 for the others.
    kappa
        The Huber threshold, in units of the observed returns' spread. Only 0 estimates quantiles.
    n_steps
        Steps of observed cost in each target. By default a fifth of `1 / (1 - gamma)`, or nearly the whole horizon if
        on-policy data show that the observation is not a Markov state. No target spans an off-policy step.
    target_share
        How far the target network moves towards the learner at each update.
    """

    updates: int = 6000
    batch_size: int = 256
    learning_rate: float = 3e-3
    hidden: tuple[int, ...] = (64, 64)
    atoms: int | None = None
    kappa: float = 0.0
    n_steps: int | None = None
    target_share: float = 0.05

    def __post_init__(self) -> None:
        counts = [("updates", self.updates), ("batch_size", self.batch_size), *(("hidden", n) for n in self.hidden)]
        counts += [(name, getattr(self, name)) for name in ("atoms", "n_steps") if getattr(self, name) is not None]
        for name, value in counts:
            least = 2 if name == "atoms" else 1
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
                raise ValueError(f"{name} must be a whole number, {least} or more; found {value!r}")
        for name, most in (("kappa", 1e6), ("learning_rate", 1.0), ("target_share", 1.0)):
            if not isinstance(value := getattr(self, name), int | float) or not 0 <= value <= most:
                raise ValueError(f"{name} must be a number from 0 to {most:g}; found {value!r}")


class TDCritic:
    """Learns a policy's cost distribution: of states, or with `next_actions` in the data, of states and actions.

    `head` is a `Head` class, or the name of one of ours, such as `"quantile"`. After `fit`, `n_steps` is the length
    of the targets that it used.
    """

    n_steps: int
    _action_size = 0  # the number of inputs that are actions
    _split: SplitLearner | None = None

    def __init__(
        self, head: str | type[Head], gamma: float, seed: int = 0, settings: CriticSettings | None = None
    ) -> None:
        if not 0 < gamma <= 1:
            raise ValueError(f"gamma must be a number in (0, 1], found {gamma}")
        self.head, self.gamma, self.seed, self.settings = head, gamma, seed, settings or CriticSettings()
        self._network: CriticNetwork | None = None
        if head == "split":
            self._warn_of_unused(("batch_size", "learning_rate", "hidden", "kappa", "target_share"))
        elif not issubclass(head_class(head), QuantileRegression):
            self._warn_of_unused(("kappa",))

    def _warn_of_unused(self, names: tuple[str, ...]) -> None:
        if unused := [name for name in names if getattr(self.settings, name) != getattr(CriticSettings, name)]:
            critic = getattr(self.head, "__name__", self.head)
            warnings.warn(f"the {critic} critic does not use {', '.join(unused)}, so it has no effect", stacklevel=3)

    @property
    def fixed_support(self) -> bool:
        """Whether the critic learns weights on a fixed support, and not where its atoms lie."""
        return head_class(self.head).fixed_support

    def fit(self, transitions: Transitions, callback: Callable[[int, float], None] | None = None) -> "TDCritic":
        """Train from scratch. `callback(updates so far, loss)` runs after every update and may call `predict`."""
        if not isinstance(transitions, Transitions):
            raise ValueError(f"fit takes a Transitions, found {type(transitions).__name__}")
        if self.gamma == 1 and not np.any(transitions.terminated):
            raise ValueError("with gamma 1 the cost is finite only if episodes end, and no transition is terminated")
        settings, (inputs, next_inputs) = self.settings, transitions.inputs()
        self._action_size = inputs.shape[1] - transitions.observations[0].size
        self.n_steps = settings.n_steps or target_steps(transitions, self.gamma, self.seed)
        if self.head == "split":
            return self._fit_split(transitions, callback)
        with _INITIALISING, torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            network = CriticNetwork(
                self.head, inputs.shape[1], settings.hidden, settings.atoms, settings.kappa, compress=False
            )
        returns = transitions.rough_returns(self.gamma)
        network.input_scale.follow(inputs)
        network.cost_scale.follow(returns[:, None], support(transitions, returns, self.gamma))
        self._network = network

        costs, discounts, stop = transitions.lookahead(self.gamma, self.n_steps)
        columns = (inputs, costs[:, None], discounts[:, None], next_inputs[stop])
        data = [torch.tensor(column, dtype=torch.float32) for column in columns]
        optimizer = adam(network.online.parameters(), settings.learning_rate)
        rng = torch.Generator().manual_seed(self.seed)
        for update in range(settings.updates):
            cosine = (1 + math.cos(math.pi * update / settings.updates)) / 2
            optimizer.param_groups[0]["lr"] = settings.learning_rate * cosine
            rows = torch.randint(len(transitions), (settings.batch_size,), generator=rng)
            asked, cost, discount, following = (column.index_select(0, rows) for column in data)
            loss = network.td_loss(asked, cost, discount, following, rng)
            descend(optimizer, loss, "critic")
            network.update_target(settings.target_share)
            if callback is not None:
                callback(update + 1, loss.item())
        return self

    def predict(self, states: ArrayLike, actions: ArrayLike | None = None) -> tuple[Array, Array]:
        """Costs and weights `(S, atoms)` for states `(S, n)` and, after off-policy data, actions `(S, m)`.

        Both may come in any form that `Transitions` takes.
        """
        if self._split is not None:
            atoms = self.settings.atoms or head_class(self.head).default_atoms
            return self._split.predict(self._inputs(states, actions, self._split.input_size), atoms)
        if self._network is None:
            raise ValueError("call fit before predict")
        return self._network.predict(torch.tensor(self._inputs(states, actions, len(self._network.input_scale.centre))))

    def _fit_split(self, transitions: Transitions, callback: Callable[[int, float], None] | None) -> "TDCritic":
        """`split` has networks and optimisers of its own: of the settings it takes `updates`, `atoms` and `n_steps`."""
        inputs, next_inputs = transitions.inputs()
        costs, discounts, stop = transitions.lookahead(self.gamma, self.n_steps)
        self._split = SplitLearner(
            inputs, costs, discounts, next_inputs[stop], self.settings.updates, self.seed, SplitSettings()
        )
        for update, loss in enumerate(self._split.train(), start=1):
            if callback is not None:
                callback(update, loss)
        return self

    def _inputs(self, states: ArrayLike, actions: ArrayLike | None, size: int) -> Array:
        sizes = {"states": size - self._action_size, "actions": self._action_size}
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
