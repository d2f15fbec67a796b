"""The mean that the actor descends: a network that follows the changing policy by TD."""

import copy

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.steps import Steps
from distlqr.agents.split import Perceptron, Soap, Stage, Units, td_gradient


class TrackingMean:
    """`Q(inputs)` in standard units, with a slowly moving copy, `target`, that gives the TD targets."""

    learned = ("_network", "target", "level", "_optimizer")

    def __init__(self, inputs: int, stage: Stage, rng: torch.Generator) -> None:
        self.stage = stage
        self.level = 0.0
        self._network = Perceptron(inputs, stage.hidden, 2, rng)
        self.target = copy.deepcopy(self._network)
        self._optimizer = Soap(self._network.weights)

    def with_gradient(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The values (B,), and their gradients for `inputs`."""
        gain = self.stage.input_gain
        return self._network(gain * inputs)[:, 0] + self.level, gain * self._network.input_gradient(0)

    def learn(
        self, batch: Steps, weights: Tensor, least: float, rate: float, tau: float, transitions: int
    ) -> tuple[Tensor, float]:
        """One step, in which no next value counts as below `least`. Returns the TD residuals and the loss."""
        network = self._network
        gain = self.stage.input_gain
        next_values = self.target(gain * batch.next_inputs)[:, 0].clamp(min=least - self.level)
        outputs = network(gain * batch.inputs)
        gradient, residuals, level = td_gradient(
            outputs, batch, next_values, weights, self.level, self.stage.cost_weight
        )
        loss = float(weights @ residuals.square())
        if not np.isfinite(loss):
            raise NonFiniteLossError(f"the critic loss is non-finite ({loss}): lower the learning rate")
        self.level = level
        self._optimizer.step(network.gradients(gradient), rate, self.stage.decays(transitions))
        torch._foreach_lerp_(self.target.weights, network.weights, tau)
        return residuals, loss

    def change_units(self, old: Units, new: Units, gamma: float) -> None:
        """Give the same values in the `new` units as in the `old`. Otherwise each change would mislead the actor."""
        matrix = torch.tensor(np.linalg.pinv(new.whitening) @ old.whitening).float()
        shift = torch.tensor(self.stage.input_gain * (new.centre - old.centre) @ old.whitening).float()
        ratio = old.scale / new.scale
        offset = (old.baseline - new.baseline) / new.scale
        for network in (self._network, self.target):
            network.substitute(matrix, shift)
            last = network.weights[-1]
            last *= ratio
            last[-1, 1] += (1 - gamma) * offset
        self.level = ratio * self.level + offset
