"""The expected return: a network trained by TD, whose last layer is then solved for exactly."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from distlqr.agents.core.steps import CHUNK, Steps

from .least_squares import least_squares_td
from .perceptron import Perceptron, SlowCopy
from .settings import SplitSettings, Stage
from .soap import Soap, linear_decay

Weigh = Callable[[Tensor], Tensor]  # from inputs to the weights of their steps

_LEVEL_PACE = 0.3
_STANDARD_ERRORS = 2.0


def td_gradient(
    outputs: Tensor, batch: Steps, next_values: Tensor, weights: Tensor, level: float, cost_weight: float
) -> tuple[Tensor, Tensor, float]:
    """The loss's gradient for a mean network's `outputs` (B, 2), the TD residuals, and the new `level`.

    `next_values` is the first output at `batch.next_inputs`. TD corrects a constant error only at the rate `1 - gamma`,
    so the value's constant, `level`, is left out of both and is solved for instead.
    """
    values, predicted_costs = outputs.unbind(dim=1)
    residuals = batch.costs + batch.discounts * next_values - values
    stop_chance = 1 - batch.discounts
    if stop_chance.any():  # at gamma 1 only a terminal step tells the level
        level += _LEVEL_PACE * (float(weights @ residuals / (weights @ stop_chance)) - level)
    residuals -= level * stop_chance
    gradient = torch.stack([-residuals, cost_weight * (predicted_costs - batch.costs)], dim=1)
    return weights[:, None] * gradient, residuals, level


class MeanNetwork:
    """`Q(inputs)`, in standard units. A second output predicts the stage cost, only to teach the hidden layers."""

    learned = ("_network", "_last_layer", "_cost_layer")

    def __init__(self, inputs: int, stage: Stage, settings: SplitSettings, rng: torch.Generator) -> None:
        self._stage = stage
        self._settings = settings
        self._network = Perceptron(inputs, stage.hidden, 2, rng, skip=inputs <= stage.hidden[0])
        self._last_layer, self._cost_layer = torch.zeros(2, len(self._network.weights[-1]), dtype=torch.float64)

    @property
    def stage(self) -> Stage:
        return self._stage

    def __call__(self, inputs: Tensor) -> Tensor:
        return self._read(inputs, self._last_layer)

    def future_cost(self, inputs: Tensor) -> Tensor:
        """`Q` less the predicted stage cost."""
        return self._read(inputs, self._last_layer - self._cost_layer)

    def outputs(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """`Q` beside its `future_cost` (B, 2), and the last hidden layer."""
        features = self._features(inputs)
        layers = torch.column_stack([self._last_layer, self._last_layer - self._cost_layer])
        return features @ layers, features[:, : self._stage.hidden[-1]]

    def residuals(self, steps: Steps) -> Tensor:
        return steps.costs + steps.discounts * self(steps.next_inputs) - self(steps.inputs)

    def train(self, steps: Steps, updates: int, weigh: Weigh, rng: torch.Generator) -> Iterator[tuple[Steps, Tensor]]:
        """Descend the weighted squared TD error, and yield each batch with its residuals."""
        stage = self._stage
        network = self._network
        optimizer = Soap(network.weights, self._settings.widest_preconditioned)
        decays = stage.decays(len(steps))
        level = 0.0
        target = SlowCopy(network, updates)
        batches = steps.batches(stage.batch_size, rng)
        for rate, batch in zip(linear_decay(stage.learning_rate, updates), batches, strict=False):
            weights = weigh(batch.inputs)
            weights /= weights.sum()
            next_values = target.network(stage.input_gain * batch.next_inputs)[:, 0]
            outputs = network(stage.input_gain * batch.inputs)
            gradient, residuals, level = td_gradient(outputs, batch, next_values, weights, level, stage.cost_weight)
            optimizer.step(network.gradients(gradient), rate, decays)
            target.follow()
            self._last_layer.copy_(network.weights[-1][:, 0])
            self._last_layer[-1] += level
            self._cost_layer.copy_(network.weights[-1][:, 1])
            yield batch, residuals

    def solve_last_layer(self, steps: Steps, weigh: Weigh) -> None:
        """Replace the last layer by that of least-squares TD."""
        chunks = ((chunk.mapped(self._features), weigh(chunk.inputs)) for chunk in steps.chunks())
        self._last_layer, self._cost_layer = least_squares_td(chunks, self._last_layer, self._settings.ridge)

    def _read(self, inputs: Tensor, layer: Tensor) -> Tensor:
        return torch.cat([self._features(part) @ layer for part in torch.split(inputs, CHUNK)])

    def _features(self, inputs: Tensor) -> Tensor:
        return self._network.features(self._stage.input_gain * inputs).double()


def flexible_weight(smooth: MeanNetwork, flexible: MeanNetwork, held_out: Steps, weigh: Weigh) -> float:
    """The part of `flexible` in the best blend of the two, or zero if `held_out` cannot tell that from zero.

    The best blend's residuals are orthogonal to the gap between the two. Comparing squared residuals would not do:
    they include the variance of the next value, and so favour whichever function is flatter.
    """
    if len(held_out) < 2:
        return 0.0
    weights = weigh(held_out.inputs).double()
    gap = flexible(held_out.inputs) - smooth(held_out.inputs)
    instrument = weights * (gap - weights @ gap / weights.sum())
    residuals = smooth.residuals(held_out)
    evidence = float(instrument @ residuals)
    full = float(instrument @ (residuals - flexible.residuals(held_out)))
    if evidence <= _STANDARD_ERRORS * float((instrument * residuals).norm()):
        return 0.0
    return evidence / max(full, evidence)
