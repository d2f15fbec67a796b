"""The law of the return around its mean."""

import copy
import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.steps import Steps
from distlqr.agents.split.perceptron import Perceptron
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.soap import Soap, schedule
from distlqr.agents.split.units import usual_deviation

from .mixture import Mixture

_PLACES = (-6.0, 6.0)  # the asinh of a component's mean over the scale
_LOG_WIDTHS = (-7.0, 0.7)  # of its deviation over its reach, which is the hypotenuse of its mean and the scale
_LOG_SCALES = (-6.0, 5.0)
_LEAST_BLUR = 0.01  # of the usual deviation
_UNREACHED = 1e-4  # the share of the residuals beyond each outermost component at the start
_MOST_FADING = 0.15
_FURTHEST = 3.0  # no target lies further out than this times the sum of the largest residual and five usual deviations


class ShapeNetwork:
    """The law of `Z - Q`, which obeys `Z - Q = residual + discount * (Z' - Q')` whatever `Q` is.

    It is a mixture of normal laws, which need not have mean zero, and so mends what `Q` has wrong. The network gives
    each component's place, log width and logit, then a place that they share, and a log scale.
    """

    learned = ("unit", "_network", "_start")

    def __init__(self, inputs: int, rng: torch.Generator) -> None:
        hidden = SETTINGS.shape.hidden
        self.unit = 1.0
        self._furthest = math.inf
        self._network = Perceptron(inputs, hidden, 3 * SETTINGS.components + 2, rng, skip=inputs <= hidden[0])
        self._start = _start(torch.zeros(1))

    def __call__(self, inputs: Tensor) -> Mixture:
        """In multiples of `unit`."""
        return self._law(self._outputs(self._network, inputs))[0]

    def train(self, steps: Steps, noise_sizes: Tensor, updates: int, rng: torch.Generator) -> Iterator[float]:
        """Raise the likelihood of the TD targets, where `steps.costs` are the mean's residuals. Yields the loss.

        `noise_sizes` are in proportion to the residuals' usual size at each step's input.
        """
        network = self._network
        self.unit = usual_deviation(steps.costs, steps.discounts)
        scales = self.unit * (noise_sizes / noise_sizes.mean()).clamp(min=1)
        self._start = _start(steps.costs / scales)
        self._furthest = _FURTHEST * (float(steps.costs.abs().max()) / self.unit + 5)
        target = copy.deepcopy(network)
        optimizer = Soap(network.weights, SETTINGS.widest_preconditioned)
        decays = network.shape_decays(SETTINGS.shape, len(steps))
        homing = _homing(steps.discounts)
        for batch, rate, tau in schedule(steps, SETTINGS.shape, updates, rng):
            following = self._law(self._outputs(target, batch.next_inputs))[0]
            outputs = self._outputs(network, batch.inputs)
            loss, gradient = self._gradient(outputs, following.mapped(batch.costs / self.unit, batch.discounts), rng)
            gradient.addcmul_(outputs, homing).div_(len(batch))
            optimizer.step(network.gradients(gradient.T), rate, decays)
            target.follow(network, tau)
            yield loss

    def _gradient(self, outputs: Tensor, target: Mixture, rng: torch.Generator) -> tuple[float, Tensor]:
        """The mean loss, and each law's gradient for its `outputs`.

        The law and its target get the same blur. That moves no optimum, and keeps the likelihood of a point finite.
        """
        law, scales = self._law(outputs)
        blur = ((SETTINGS.blur * scales).square() + _LEAST_BLUR**2).sqrt()
        blurred = law.blurred(blur)
        points, weights = target.blurred(blur).draws(rng)
        points.clamp_(-self._furthest, self._furthest)
        losses, for_means, for_widths, for_logits = blurred.gradients(points, weights)
        for_widths *= (law.deviations / blurred.deviations).square()
        # Half way from the plain gradient to the natural one, or the narrowest components would drown out the rest.
        reach = torch.hypot(law.means, scales)
        for_places = for_means * (reach * blurred.deviations).sqrt()
        for_scale = for_widths + for_places * law.means / reach
        for_places += for_widths * law.means / reach
        shared = torch.stack([for_places.sum(dim=0), for_scale.sum(dim=0)])
        # A clamp does not stop a written gradient, which would push its output on without end.
        too_wide = law.deviations > 0.999 * math.exp(_LOG_WIDTHS[1]) * reach
        for_widths.masked_fill_(too_wide & (for_widths < 0), 0)
        return float(losses.mean()), torch.cat([for_places, for_widths, for_logits, shared])

    def _law(self, outputs: Tensor) -> tuple[Mixture, Tensor]:
        """The laws, and their scales (B,)."""
        places, log_widths, logits, (shared_place, log_scale) = torch.split(outputs + self._start, SETTINGS.components)
        scales = log_scale.clamp(*_LOG_SCALES).exp()
        means = scales * (places + shared_place).clamp_(*_PLACES).sinh_()
        deviations = torch.hypot(means, scales) * log_widths.clamp(*_LOG_WIDTHS).exp_()
        return Mixture(means, deviations, logits.softmax(dim=0)), scales

    @staticmethod
    def _outputs(network: Perceptron, inputs: Tensor) -> Tensor:
        """With the batch as the last axis."""
        return network.weights[-1].T @ network.features(inputs).T


def _start(residuals: Tensor) -> Tensor:
    """What is added to the network's outputs: a bell whose components reach as far out as the residuals do.

    Left to grow from the middle, one wide component would take a whole tail, and spill mass on the other side.
    """
    components = SETTINGS.components
    lowest, highest = np.quantile(residuals.numpy(), [_UNREACHED, 1 - _UNREACHED])
    places = torch.linspace(math.asinh(min(lowest, -2)), math.asinh(max(highest, 2)), components)
    return torch.cat([places, -torch.ones(components), -2 * places.cosh().log(), torch.zeros(2)])[:, None]


def _homing(discounts: Tensor) -> Tensor:
    """How hard each output is drawn to zero.

    A light component has next to no gradient. So it stays near its start, and covers its own part of a tail. The pull
    is a bias that adds up over the horizon, and is therefore weaker where the variance of later steps fades slowly.
    """
    fading = min(float((1 - discounts.square()).mean()), _MOST_FADING)
    strong, weak = SETTINGS.homing
    return fading * torch.tensor([strong] * 2 * SETTINGS.components + [weak] * (SETTINGS.components + 2))[:, None]
