"""The expected return: a network trained by TD, whose last layer is then solved for exactly."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.steps import Steps, in_chunks

from .perceptron import Perceptron
from .settings import SETTINGS, Stage
from .soap import Soap, schedule
from .units import Units

Weigh = Callable[[Tensor, Stage], Tensor]  # from inputs to the weights of their steps

_LEVEL_PACE = 0.3


class TrackingMean:
    """Trains `network` by TD to give `Q(inputs) - level` in standard units. Its second output is the stage cost.

    TD corrects a constant error only at the rate `1 - gamma`, so `level` is solved for instead. The targets come from a
    slow copy, since a network that chases its own can run away where a step barely moves the state.
    """

    learned = ("_network", "target", "level", "_optimizer")

    def __init__(self, network: Perceptron, stage: Stage, widest: float = math.inf) -> None:
        self.stage = stage
        self.level = 0.0
        self.target = copy.deepcopy(network)
        self._network = network
        self._optimizer = Soap(network.weights, widest)

    def learn(
        self, batch: Steps, weights: Tensor, rate: float, tau: float, transitions: int, least: float = -math.inf
    ) -> tuple[Tensor, float]:
        """One step, in which no next value counts as below `least`. Returns the TD residuals and the loss."""
        stage = self.stage
        weights = weights / weights.sum()
        next_values = self.target(stage.input_gain * batch.next_inputs)[:, 0].clamp(min=least - self.level)
        values, costs = self._network(stage.input_gain * batch.inputs).unbind(dim=1)
        residuals = batch.costs + batch.discounts * next_values - values
        stop_chance = 1 - batch.discounts
        level = self.level
        if stop_chance.any():  # at gamma 1 only a terminal step tells the level
            level += _LEVEL_PACE * (float(weights @ residuals / (weights @ stop_chance)) - level)
        residuals -= level * stop_chance
        loss = float(weights @ residuals.square())
        if not math.isfinite(loss):
            raise NonFiniteLossError(f"the critic loss is non-finite ({loss}): lower the learning rate")
        self.level = level
        gradient = weights[:, None] * torch.stack([-residuals, stage.cost_weight * (costs - batch.costs)], dim=1)
        self._optimizer.step(self._network.gradients(gradient), rate, stage.decays(transitions))
        self.target.follow(self._network, tau)
        return residuals, loss

    def with_gradient(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The values (B,), and their gradients for `inputs`."""
        gain = self.stage.input_gain
        return self._network(gain * inputs)[:, 0] + self.level, gain * self._network.input_gradient(0)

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


class MeanNetwork:
    """`Q(inputs)` in standard units, fitted to stored steps."""

    learned = ("_network", "_last_layer", "_cost_layer")

    def __init__(self, inputs: int, stage: Stage, rng: torch.Generator) -> None:
        self._stage = stage
        self._network = Perceptron(inputs, stage.hidden, 2, rng, skip=inputs <= stage.hidden[0])
        self._last_layer, self._cost_layer = torch.zeros(2, len(self._network.weights[-1]), dtype=torch.float64)

    def __call__(self, inputs: Tensor) -> Tensor:
        return in_chunks(lambda part: self._features(part) @ self._last_layer, inputs)

    def outputs(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """`Q` beside `Q` less the stage cost (B, 2), and the last hidden layer."""
        features = self._features(inputs)
        layers = torch.column_stack([self._last_layer, self._last_layer - self._cost_layer])
        return features @ layers, features[:, : self._stage.hidden[-1]]

    def residuals(self, steps: Steps) -> Tensor:
        return steps.costs + steps.discounts * self(steps.next_inputs) - self(steps.inputs)

    def train(self, steps: Steps, updates: int, weigh: Weigh, rng: torch.Generator) -> Iterator[tuple[Steps, Tensor]]:
        """Descend the weighted squared TD error, and yield each batch with its residuals. Then `solve`."""
        tracker = TrackingMean(self._network, self._stage, SETTINGS.widest_preconditioned)
        for batch, rate, tau in schedule(steps, self._stage, updates, rng):
            residuals, _ = tracker.learn(batch, weigh(batch.inputs, self._stage), rate, tau, len(steps))
            self._last_layer, self._cost_layer = self._network.weights[-1].T.double().contiguous()
            self._last_layer[-1] += tracker.level
            yield batch, residuals
        self.solve(steps, weigh)

    def solve(self, steps: Steps, weigh: Weigh) -> None:
        chunks = ((chunk.mapped(self._features), weigh(chunk.inputs, self._stage)) for chunk in steps.chunks())
        self._last_layer, self._cost_layer = least_squares_td(chunks, self._last_layer, SETTINGS.ridge)

    def _features(self, inputs: Tensor) -> Tensor:
        return self._network.features(self._stage.input_gain * inputs).double()


def least_squares_td(chunks: Iterable[tuple[Steps, Tensor]], start: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """The layers that give the value and the stage cost, by least-squares TD (Bradtke and Barto 1996).

    Each chunk holds steps between float64 features, whose last column is the constant, and those steps' weights.
    It is posed as a ridge regression, for the change from `start`, of the residuals' projection on the features. That
    has one solution even where the plain equations, off-policy, are singular.
    """
    size = len(start)
    sums = torch.zeros(size, 2 * size + 2, dtype=torch.float64)
    for chunk, weights in chunks:
        changes = chunk.inputs - chunk.discounts[:, None] * chunk.next_inputs
        residuals = chunk.costs - changes @ start
        weighted = chunk.inputs * weights[:, None]
        sums += weighted.T @ torch.cat([chunk.inputs, changes, residuals[:, None], chunk.costs[:, None]], dim=1)
    ridges = torch.full((size,), ridge, dtype=torch.float64)
    ridges[-1] = 0  # the constant is free
    gram = sums[:, :size] + torch.diag(ridges + 1e-13 * sums[:, :size].trace())
    projected = torch.linalg.solve_triangular(torch.linalg.cholesky(gram), sums[:, size:], upper=False)
    design = torch.cat([projected[:, :size], torch.diag(ridges.sqrt())])
    wanted = torch.cat([projected[:, size], torch.zeros_like(ridges)])
    change = torch.linalg.lstsq(design, wanted[:, None], driver="gels").solution[:, 0]
    return start + change, torch.linalg.solve(gram, sums[:, -1])
