"""The law of the return around its mean."""

from collections.abc import Iterator

import torch
from torch import Tensor

from distlqr.agents.core.steps import Steps

from .knots import Knots
from .perceptron import Perceptron
from .settings import SplitSettings, Stage
from .soap import Soap, linear_decay

_LOG_SLOPES = (-10.0, 8.0)
# A sure last cost is a point mass, whose log slopes fall without end and drag other inputs' down with them.
_TERMINAL_NOISE = 0.03  # of the usual deviation


def usual_deviation(residuals: Tensor, discounts: Tensor) -> float:
    """The deviation of `Z - Q`, if the TD residuals were all of one normal law."""
    return max(1.25 * float(residuals.abs().mean() / (1 - discounts.square()).mean().sqrt()), 1e-9)


def quantile_gradient(
    knots: Knots,
    slopes: Tensor,
    next_slopes: Tensor,
    residuals: Tensor,
    discounts: Tensor,
    shifts: Tensor | float = 0.0,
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


def shape_decays(network: Perceptron, stage: Stage, transitions: int) -> list[Tensor]:
    """The weight decay of each row of each layer."""
    decays = [torch.full((len(each), 1), stage.decay_for(transitions)) for each in network.weights]
    decays[-1][-1] = 0  # so scarce data shrink every input's law towards a shared one, and not towards the normal
    return decays


class ShapeNetwork:
    """The quantiles of `Z - Q`, which obeys `Z - Q = residual + discount * (Z' - Q')`.

    The network gives a log scale, and a log slope for each piece of the quantile function. It starts as a normal law.
    """

    def __init__(self, inputs: int, settings: SplitSettings, rng: torch.Generator) -> None:
        self.knots = Knots(settings.knots)
        self._settings = settings
        self._network = Perceptron(inputs, settings.shape.hidden, settings.knots, rng)
        self._unit = 1.0

    def __call__(self, inputs: Tensor) -> Tensor:
        return self._unit * (self._slopes(inputs).double() @ self.knots.basis.double())

    def train(self, steps: Steps, updates: int, rng: torch.Generator) -> Iterator[float]:
        """Descend the quantile loss, where `steps.costs` are the mean's TD residuals. Yields the mean squared gap."""
        stage = self._settings.shape
        network = self._network
        self._unit = usual_deviation(steps.costs, steps.discounts)
        optimizer = Soap(network.weights, self._settings.precondition)
        decays = shape_decays(network, stage, len(steps))
        batches = steps.batches(stage.batch_size, rng)
        for rate, batch in zip(linear_decay(stage.learning_rate, updates), batches, strict=False):
            next_slopes = self._slopes(batch.next_inputs)
            slopes = self._slopes(batch.inputs)
            residuals = batch.costs / self._unit
            if not batch.discounts.all():
                residuals += _TERMINAL_NOISE * (batch.discounts == 0) * torch.randn(len(batch), generator=rng)
            gaps, gradient = quantile_gradient(self.knots, slopes, next_slopes, residuals, batch.discounts)
            optimizer.step(
                network.gradients(torch.cat([gradient.sum(dim=1, keepdim=True), gradient], dim=1)), rate, decays
            )
            yield float(gaps.square().mean())

    def _slopes(self, inputs: Tensor) -> Tensor:
        outputs = self._network(inputs)
        return (outputs[:, :1] + outputs[:, 1:]).clamp(*_LOG_SLOPES).exp()
