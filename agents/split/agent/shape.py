"""The law of the return around the solved mean."""

import torch
from torch import Tensor

from distlqr.agents.core.scaling import squeeze
from distlqr.agents.core.steps import Steps
from distlqr.agents.split import Knots, Perceptron, Soap, shape_decays
from distlqr.agents.split.settings import AGENT_KNOTS, AGENT_SHAPE

from .moments import SolvedMoments

_LOG_RANGE = 4.0  # of a slope, around the solved deviation; unbounded, a tail's can run away
_SHIFT_GAIN = 0.4


def quantile_gradient(
    knots: Knots, slopes: Tensor, next_slopes: Tensor, residuals: Tensor, discounts: Tensor, shifts: Tensor
) -> tuple[Tensor, Tensor]:
    """How far each level is from the target's CDF at its quantile, and the quantile loss's gradient for the log slopes.

    That gap is the loss's gradient for the quantile, so no target is ever sampled. The target is `residuals` plus
    `discounts` times the law with slopes `next_slopes`. Each row counts in units of its own spread, and so do `shifts`
    (B, 1), which move the quantiles.
    """
    quantiles = slopes @ knots.basis
    count = len(knots.levels)
    spread = (quantiles[:, 3 * count // 4] - quantiles[:, count // 4]).clamp(min=1e-6)[:, None]
    points = quantiles + shifts * spread - residuals[:, None]
    gaps = knots.cdf(next_slopes * discounts[:, None].clamp(min=1e-6), points) - knots.levels
    return gaps, (gaps * knots.widths) @ knots.basis.T * slopes / (len(slopes) * spread)


class TrackingShape:
    """The quantiles of `Z - Q`, starting from a normal law of the solved variance.

    The policy has moved on since the mean was solved, so the TD residuals are not quite centred. A last output takes
    up that shift, which would otherwise bend the tails. It is part of no target and of no prediction.
    """

    learned = ("_network", "_optimizer")

    def __init__(self, inputs: int, moments: SolvedMoments, rng: torch.Generator) -> None:
        self.knots = Knots(AGENT_KNOTS)
        self._moments = moments
        self._network = Perceptron(inputs + 2, AGENT_SHAPE.hidden, AGENT_KNOTS + 1, rng)
        self._optimizer = Soap(self._network.weights)

    def __call__(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The means (B,) and the slopes of the quantile function's pieces, in standard units."""
        means, slopes, _, _ = self._outputs(inputs)
        return means, self._moments.deviation * slopes

    def learn(self, batch: Steps, rate: float, transitions: int) -> float:
        """One step. Returns the mean squared gap between the levels and the target's CDF."""
        next_means, next_slopes, _, _ = self._outputs(batch.next_inputs)
        means, slopes, squashed, shifts = self._outputs(batch.inputs)
        residuals = (batch.costs + batch.discounts * next_means - means).float() / self._moments.deviation
        gaps, gradient = quantile_gradient(
            self.knots, slopes, next_slopes, residuals, batch.discounts, _SHIFT_GAIN * shifts
        )
        gradient *= 1 - squashed.square()
        shift_gradient = _SHIFT_GAIN / len(batch) * (gaps @ self.knots.widths)
        gradients = self._network.gradients(torch.column_stack([gradient.sum(dim=1), gradient, shift_gradient]))
        self._optimizer.step(gradients, rate, shape_decays(self._network, AGENT_SHAPE, transitions))
        return float(gaps.square().mean())

    def _outputs(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        means, future, log_deviations = self._moments(inputs)
        squeezed = AGENT_SHAPE.input_gain * squeeze(inputs, 2)
        outputs = self._network(torch.column_stack([squeezed, future, log_deviations]))
        squashed = torch.tanh((outputs[:, :1] + outputs[:, 1:-1]) / _LOG_RANGE)
        return means, (log_deviations[:, None] + _LOG_RANGE * squashed).exp(), squashed, outputs[:, -1:]
