"""The law of the return around the solved mean."""

import torch
from torch import Tensor

from distlqr.agents.core.scaling import squeeze
from distlqr.agents.core.steps import Steps
from distlqr.agents.split.knots import Knots
from distlqr.agents.split.perceptron import Perceptron
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.soap import Soap

from .moments import SolvedMoments

_LOG_RANGE = 4.0  # of a slope, around the solved deviation; unbounded, a tail's can run away
_SHIFT_GAIN = 0.4


class TrackingShape:
    """The quantiles of `Z - Q`, starting from a normal law of the solved variance.

    The policy has moved on since the mean was solved, so the TD residuals are not quite centred. A last output takes
    up that shift, which would otherwise bend the tails. It is part of no target and of no prediction.
    """

    learned = ("_network", "_optimizer")

    def __init__(self, inputs: int, moments: SolvedMoments, rng: torch.Generator) -> None:
        self.knots = Knots(SETTINGS.knots)
        self._moments = moments
        self._network = Perceptron(inputs + 2, SETTINGS.agent_shape.hidden, SETTINGS.knots + 1, rng)
        self._optimizer = Soap(self._network.weights)

    def __call__(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The means (B,) and the slopes of the quantile function's pieces, in standard units."""
        means, slopes, _, _ = self._outputs(inputs)
        return means, self._moments.deviation * slopes

    def learn(self, batch: Steps, rate: float, transitions: int) -> float:
        """One step down the quantile loss. Returns the mean squared gap between the levels and the target's CDF.

        That gap is the loss's gradient for a quantile, so no target is ever sampled. Each row counts in units of its
        own spread.
        """
        knots = self.knots
        next_means, next_slopes, _, _ = self._outputs(batch.next_inputs)
        means, slopes, squashed, shifts = self._outputs(batch.inputs)
        residuals = (batch.costs + batch.discounts * next_means - means).float() / self._moments.deviation
        quantiles = slopes @ knots.basis
        spread = (quantiles[:, 3 * SETTINGS.knots // 4] - quantiles[:, SETTINGS.knots // 4]).clamp(min=1e-6)[:, None]
        points = quantiles + _SHIFT_GAIN * shifts * spread - residuals[:, None]
        gaps = knots.cdf(next_slopes * batch.discounts[:, None].clamp(min=1e-6), points) - knots.levels
        gradient = (gaps * knots.widths) @ knots.basis.T * slopes / (len(batch) * spread)
        gradient *= 1 - squashed.square()
        shift_gradient = _SHIFT_GAIN / len(batch) * (gaps @ knots.widths)
        gradients = self._network.gradients(torch.column_stack([gradient.sum(dim=1), gradient, shift_gradient]))
        self._optimizer.step(gradients, rate, self._network.shape_decays(SETTINGS.agent_shape, transitions))
        return float(gaps.square().mean())

    def _outputs(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        means, future, log_deviations = self._moments(inputs)
        squeezed = SETTINGS.agent_shape.input_gain * squeeze(inputs, 2)
        outputs = self._network(torch.column_stack([squeezed, future, log_deviations]))
        squashed = torch.tanh((outputs[:, :1] + outputs[:, 1:-1]) / _LOG_RANGE)
        return means, (log_deviations[:, None] + _LOG_RANGE * squashed).exp(), squashed, outputs[:, -1:]
