"""The stages of the `split` critic, in order."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.scaling import squeeze
from distlqr.agents.core.steps import CHUNK, Steps
from distlqr.agents.split import NOISE_EVERY, NOISE_RATE, MeanNetwork, NoiseModel, SplitSettings, Units
from distlqr.agents.split.mean import flexible_weight
from distlqr.agents.split.soap import linear_decay

from .shape import ShapeNetwork

_USUAL = SplitSettings()
_FEATURE_GAIN = 0.5


class SplitLearner:
    """Learns the law `Z(inputs) = costs + discounts * Z(next_inputs)` from rows (N, n), (N,), (N,) and (N, n)."""

    learned = ("_units", "_means", "_shares", "_noise", "_summary_centre", "_summary_axes", "_shape")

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
        self._order = torch.randperm(len(costs), generator=self._rng)
        self._steps = self._units.steps(inputs, costs, discounts, next_inputs)[self._order]

        useful = max(settings.safe_updates, round(settings.updates_per_transition * len(costs)))
        self._idle_updates = max(updates - useful, 0)
        updates -= self._idle_updates

        self.input_size = size = inputs.shape[1]
        stages = [stage for stage in (settings.flexible, settings.smooth) if stage.share > 0]
        total = sum(stage.share for stage in (*stages, settings.shape))
        self._means = [MeanNetwork(size, stage, settings, self._rng) for stage in stages]
        self._mean_updates = [int(updates * stage.share / total) for stage in stages]
        self._shape_updates = updates - sum(self._mean_updates)
        self._shares = [1.0, 0.0][: len(stages)]
        self._noise = NoiseModel(size, self._rng)

        count = 2 + settings.mean_features
        self._summary_centre = torch.zeros(2 + stages[0].hidden[-1], dtype=torch.float64)
        self._summary_axes = torch.zeros(len(self._summary_centre), count, dtype=torch.float64)
        self._shape = ShapeNetwork(size + 1 + count, settings, self._rng)

    def train(self, lengthen: Callable[[Steps], Steps] | None = None) -> Iterator[float]:
        """Yields the loss after each update. `predict` works at any of them.

        Where scarce data stop the training early, the remaining updates repeat the last loss and change nothing.
        `lengthen` takes the steps of `Z - Q`, in the order of the rows, and gives those from which the shape learns.
        """
        yield from self._train_means()
        steps = self._steps
        self._standardise(self._summary(steps.inputs[:CHUNK]))
        means, inputs = self._describe(steps.inputs)
        next_means, next_inputs = self._describe(steps.next_inputs)
        residuals = steps.costs + steps.discounts * next_means - means
        centred = Steps(inputs, residuals.float(), steps.discounts, next_inputs)
        if lengthen is not None:
            centred = lengthen(centred[self._order.argsort()])
        noise_sizes = centred.inputs[:, self.input_size].exp()
        loss = 0.0
        for loss in self._shape.train(centred, noise_sizes, self._shape_updates, self._rng):
            yield loss
        yield from repeat(loss, self._idle_updates)

    def predict(self, inputs: Array, atoms: int) -> tuple[Array, Array]:
        """Rising costs and their weights, each of shape (S, atoms)."""
        means, seen = self._describe(self._units.inputs(inputs))
        parts = [self._shape(part).atoms(atoms) for part in torch.split(seen, CHUNK)]
        values, weights = (np.concatenate(each) for each in zip(*parts, strict=True))
        return self._units.returns(means.numpy()[:, None] + self._shape.unit * values), weights

    def _train_means(self) -> Iterator[float]:
        choosing = len(self._means) > 1
        cut = int(self._settings.held_out * len(self._steps)) if choosing else 0
        held_out = self._steps[:cut]
        training = self._steps[cut:]
        weighs = {mean: partial(self._noise.weights, stage=mean.stage) for mean in self._means}
        noise_rates = linear_decay(NOISE_RATE, self._mean_updates[0] // NOISE_EVERY + 1)
        for mean, updates in zip(self._means, self._mean_updates, strict=True):
            for update, (batch, residuals) in enumerate(mean.train(training, updates, weighs[mean], self._rng)):
                if mean is self._means[0] and update % NOISE_EVERY == 0:
                    self._noise.learn(batch.inputs, residuals, next(noise_rates))
                yield float(residuals.square().mean())
            if self._settings.solve_last_layer:
                mean.solve_last_layer(training, weighs[mean])
        if choosing:
            flexible, smooth = self._means
            # Each weighting has the more power against its own kind of misfit.
            share = max(flexible_weight(smooth, flexible, held_out, weigh) for weigh in weighs.values())
            self._shares = [share, 1 - share]
            for mean, part in zip(self._means, self._shares, strict=True):
                if part and self._settings.solve_last_layer:
                    mean.solve_last_layer(self._steps, weighs[mean])

    def _summary(self, inputs: Tensor) -> Tensor:
        """Columns of the mean, of the cost still to come, and of the first mean's last hidden layer."""
        outputs = [mean.outputs(inputs) for mean in self._means]
        parts = [share * costs for share, (costs, _) in zip(self._shares, outputs, strict=True)]
        return torch.cat([torch.stack(parts).sum(dim=0), outputs[0][1]], dim=1)

    def _standardise(self, summary: Tensor) -> None:
        """Choose how the shape sees a summary: the two costs standardised, and the layer's principal components."""
        self._summary_centre = summary.median(dim=0).values
        variances, axes = torch.linalg.eigh(summary[:, 2:].T.cov(correction=0))
        count = self._settings.mean_features
        components = (axes / variances.clamp(min=1e-12).sqrt()).flip(1)[:, :count]
        inverse_spreads = 1 / summary[:, :2].std(dim=0, correction=0).clamp(min=1e-6)
        self._summary_axes = torch.block_diag(inverse_spreads.diag(), components)  # type: ignore[no-untyped-call]

    def _describe(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The means, and what the shape sees: the inputs, the residual's size and the summary, less their outliers."""
        means = []
        seen = []
        for part in torch.split(inputs, CHUNK):
            summary = self._summary(part)
            standard = squeeze(((summary - self._summary_centre) @ self._summary_axes).float(), 1)
            standard[:, 2:] *= _FEATURE_GAIN
            squeezed = self._settings.shape.input_gain * squeeze(part, 2)
            means.append(summary[:, 0].clone())
            seen.append(torch.column_stack([squeezed, self._noise.log_size(part), standard]))
        return torch.cat(means), torch.cat(seen)
