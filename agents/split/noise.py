"""How large the TD residual is at each input."""

import math

import torch
from torch import Tensor

from distlqr.agents.core.scaling import squeeze

from .perceptron import Perceptron
from .settings import Stage
from .soap import Soap

_HIDDEN = (24,)
_LOG_RANGE = (-9.0, 6.0)


class NoiseModel:
    """The log of the mean absolute residual, fitted by Laplace's likelihood, which heavy tails do not upset."""

    learned = ("_network", "_optimizer", "_typical")

    def __init__(self, inputs: int, rng: torch.Generator) -> None:
        self._network = Perceptron(inputs, _HIDDEN, 1, rng)
        self._optimizer = Soap(self._network.weights, widest=0)
        self._typical = 0.0

    def log_size(self, inputs: Tensor) -> Tensor:
        """Relative to the typical input's. Shape (B,)."""
        return self._network(squeeze(inputs / 2, 1))[:, 0].clamp(*_LOG_RANGE) - self._typical

    def weights(self, inputs: Tensor, stage: Stage) -> Tensor:
        """How much `stage` counts a step from each input: at most, by its residual's inverse variance. Shape (B,)."""
        variances = (2 * self.log_size(inputs)).exp() + stage.noise_floor**2
        return math.exp(-2 * self._typical) * variances**-stage.noise_power

    def learn(self, inputs: Tensor, residuals: Tensor, rate: float) -> None:
        log_size = self.log_size(inputs) + self._typical
        gradient = 1 - residuals.abs().clamp(min=1e-3) / log_size.exp()
        self._optimizer.step(self._network.gradients(gradient[:, None] / len(inputs)), rate)
        self._typical = float(log_size.mean())
