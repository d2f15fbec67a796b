"""Policy evaluation where nothing is random, so that the cost is a function of the state and the action."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from distlqr.agents.core.arrays import Array, as_rows, side_by_side
from distlqr.agents.core.scaling import Scale
from distlqr.agents.core.steps import in_chunks
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.heads.network import descend, mlp, seeded
from distlqr.agents.split.soap import SoapOptimizer

_HIDDEN = (64,) * 4
_BATCH_SIZE = 512
_LEARNING_RATE = 0.01
_ROUNDS = 24
_LEAST_ODDS = 0.5  # of a row, in mean errors
_HUBER = 0.03  # of the returns' spread. Beyond it the loss is linear, so that a jump in the cost stays sharp


class PointCritic:
    """Fitted value iteration on targets of `n_steps` steps.

    With no noise, every residual is an error. So each round draws rows in proportion to theirs, and the few states that
    are hard to fit get most of the updates. On noisy returns that would be a bias.
    """

    fixed_support = False
    warning = None

    def __init__(self, gamma: float, seed: int, updates: int, n_steps: int) -> None:
        self.gamma = gamma
        self._seed = seed
        self._updates = updates
        self._n_steps = n_steps

    def fit(self, transitions: Transitions, callback: Callable[[int, float], None] | None = None) -> "PointCritic":
        """`callback(updates so far, loss)` runs after every update."""
        inputs, next_inputs = transitions.inputs()
        self._build(inputs, transitions.rough_returns(self.gamma))
        scaled = self._input_scale(torch.tensor(inputs).float())
        costs, discounts, stop = transitions.lookahead(self.gamma, self._n_steps)
        stops, own_stop = np.unique(stop, return_inverse=True)  # long targets share few
        optimizer = SoapOptimizer(self._network.parameters(), _LEARNING_RATE)
        rng = np.random.default_rng(self._seed)
        for updates in np.array_split(np.arange(self._updates), _ROUNDS):
            targets = costs + discounts * self._costs(next_inputs[stops])[own_stop]
            errors = np.abs(self._costs(inputs) - targets)
            odds = np.cumsum(errors + _LEAST_ODDS * errors.mean())
            standard = self._cost_scale(torch.tensor(targets[:, None]).float())
            for update in updates.tolist():
                rows = torch.from_numpy(odds.searchsorted(odds[-1] * rng.random(_BATCH_SIZE)))
                optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / self._updates)
                loss = nn.functional.smooth_l1_loss(self._network(scaled[rows]), standard[rows], beta=_HUBER)
                descend(optimizer, loss, "critic")
                if callback is not None:
                    callback(update + 1, loss.item())
        return self

    def predict(self, states: ArrayLike, actions: ArrayLike) -> tuple[Array, Array]:
        """One cost and its weight, each `(S, 1)`."""
        inputs = side_by_side(as_rows("states", states), as_rows("actions", actions))
        if inputs.shape[1] != (size := len(self._input_scale.centre)):
            raise ValueError(f"a state and an action must have {size} numbers in all, found {inputs.shape[1]}")
        costs = self._costs(inputs)[:, None]
        return costs, np.ones_like(costs)

    def _build(self, inputs: Array, returns: Array) -> None:
        self._input_scale = Scale(inputs.shape[1], compress=True)
        self._input_scale.follow(inputs)
        self._cost_scale = Scale(1, compress=False)
        self._cost_scale.follow(returns[:, None])
        with seeded(self._seed):
            self._network = nn.Sequential(mlp([inputs.shape[1], *_HIDDEN], nn.SiLU), nn.Linear(_HIDDEN[-1], 1))

    @torch.no_grad()
    def _costs(self, inputs: Array) -> Array:
        standard: Tensor = in_chunks(lambda part: self._network(self._input_scale(part)), torch.tensor(inputs).float())
        return self._cost_scale.inverse(standard)[:, 0].double().numpy()
