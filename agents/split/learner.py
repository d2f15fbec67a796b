"""The stages of the `split` critic, in order."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.steps import CHUNK, Steps

from .mean import MeanNetwork, flexible_weight
from .noise import NOISE_EVERY, NOISE_RATE, NoiseModel
from .settings import SplitSettings
from .shape import ShapeNetwork
from .soap import linear_decay
from .units import Units

_USUAL = SplitSettings()


class SplitLearner:
    """Learns the law `Z(inputs) = costs + discounts * Z(next_inputs)` from rows (N, n), (N,), (N,) and (N, n)."""

    def __init__(
        self,
        inputs: Array,
        costs: Array,
        discounts: Array,
        next_inputs: Array,
        updates: int,
        seed: int,
        settings: SplitSettings = _USUAL,
    ) -> None:
        inputs, costs, discounts, next_inputs = (np.asarray(a, float) for a in (inputs, costs, discounts, next_inputs))
        self._settings = settings
        self._rng = torch.Generator().manual_seed(seed)
        self._units = Units(inputs, costs, discounts)
        self._steps = self._units.steps(inputs, costs, discounts, next_inputs).shuffled(self._rng)

        useful = max(settings.safe_updates, round(settings.updates_per_transition * len(costs)))
        self._idle_updates = max(updates - useful, 0)
        updates -= self._idle_updates

        self.input_size = size = inputs.shape[1]
        total = settings.flexible.share + settings.smooth.share + settings.shape.share
        self._flexible = MeanNetwork(size, settings.flexible, settings, self._rng)
        self._smooth = MeanNetwork(size, settings.smooth, settings, self._rng)
        self._mean_updates = {
            network: int(updates * stage.share / total)
            for network, stage in ((self._flexible, settings.flexible), (self._smooth, settings.smooth))
            if stage.share > 0
        }
        self._shape_updates = updates - sum(self._mean_updates.values())
        first, first_updates = next(iter(self._mean_updates.items()))
        self._blend = {first: 1.0}
        self._usual_future = 0.0, 1.0
        self._noise = NoiseModel(size, self._rng)
        self._noise_rates = linear_decay(NOISE_RATE, first_updates // NOISE_EVERY + 1)
        self._shape = ShapeNetwork(size + 2, settings, self._rng)

    def train(self) -> Iterator[float]:
        """Yields the loss after each update. `predict` works at any of them.

        Where scarce data stop the training early, the remaining updates repeat the last loss and change nothing.
        """
        yield from self._train_mean()
        steps = self._steps
        future = self._future_cost(steps.inputs[:CHUNK])
        self._usual_future = float(future.median()), max(float(future.std(correction=0)), 1e-6)
        residuals = torch.stack([share * mean.residuals(steps) for mean, share in self._blend.items()]).sum(dim=0)
        inputs = self._shape_inputs(steps.inputs)
        next_inputs = self._shape_inputs(steps.next_inputs)
        centred = Steps(inputs, residuals.float(), steps.discounts, next_inputs)
        loss = 0.0
        for loss in self._shape.train(centred, self._shape_updates, self._rng):
            yield loss
        yield from repeat(loss, self._idle_updates)

    def predict(self, inputs: Array, atoms: int) -> tuple[Array, Array]:
        """Rising costs and their weights, each of shape (S, atoms)."""
        standard = self._units.inputs(inputs)
        means = torch.stack([share * mean(standard) for mean, share in self._blend.items()]).sum(dim=0)
        values, weights = self._shape.knots.atoms(self._shape(self._shape_inputs(standard)).numpy(), atoms)
        return self._units.returns(means.numpy()[:, None] + values), weights

    def _train_mean(self) -> Iterator[float]:
        choosing = len(self._mean_updates) > 1
        cut = int(self._settings.held_out * len(self._steps)) if choosing else 0
        held_out = self._steps[:cut]
        training = self._steps[cut:]
        for mean, updates in self._mean_updates.items():
            for update, (batch, residuals) in enumerate(mean.train(training, updates, self._precision, self._rng)):
                if mean in self._blend and update % NOISE_EVERY == 0:  # only the first network teaches the noise
                    self._noise.learn(batch.inputs, residuals, next(self._noise_rates))
                yield float(residuals.square().mean())
            self._solve(mean, training)
        if choosing:
            share = flexible_weight(self._smooth, self._flexible, held_out, self._precision)
            self._blend = {mean: part for mean, part in ((self._flexible, share), (self._smooth, 1 - share)) if part}
            for mean in self._blend:
                self._solve(mean, self._steps)

    def _solve(self, mean: MeanNetwork, steps: Steps) -> None:
        if self._settings.solve_last_layer:
            mean.solve_last_layer(steps, self._precision)

    def _precision(self, inputs: Tensor) -> Tensor:
        precision = self._noise.precision(inputs)
        return precision if self._settings.weigh_by_noise else precision.mean().expand(len(inputs))

    def _future_cost(self, inputs: Tensor) -> Tensor:
        return torch.stack([share * mean.future_cost(inputs) for mean, share in self._blend.items()]).sum(dim=0)

    def _shape_inputs(self, inputs: Tensor) -> Tensor:
        """What the shape sees: the inputs with their outliers drawn in, the residual's size, and the cost to come."""
        squeezed = 2 * self._settings.shape.input_gain * torch.asinh(inputs / 2)
        centre, spread = self._usual_future
        future = torch.asinh((self._future_cost(inputs) - centre) / spread).float()
        return torch.column_stack([squeezed, self._noise.log_size(inputs), future])
