"""The stages of the `split` critic, in order."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress, repeat

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.scaling import squeeze
from distlqr.agents.core.steps import CHUNK, Steps, in_chunks
from distlqr.agents.split.mean import MeanNetwork
from distlqr.agents.split.noise import NoiseModel
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.soap import pace
from distlqr.agents.split.units import Units

from .shape import ShapeNetwork


class SplitLearner:
    """Learns the law `Z(inputs) = costs + discounts * Z(next_inputs)` from rows (N, n), (N,), (N,) and (N, n)."""

    learned = ("_units", "_means", "_shares", "_noise", "_summary_centre", "_summary_axes", "_shape")

    def __init__(
        self, inputs: Array, costs: Array, discounts: Array, next_inputs: Array, updates: int, seed: int
    ) -> None:
        inputs, costs, discounts, next_inputs = (np.asarray(a, float) for a in (inputs, costs, discounts, next_inputs))
        self.input_size = size = inputs.shape[1]
        self._updates = updates
        self._rng = torch.Generator().manual_seed(seed)
        self._units = Units(inputs, costs, discounts)
        self._order = torch.randperm(len(costs), generator=self._rng)
        self._steps = self._units.steps(inputs, costs, discounts, next_inputs)[self._order]
        self._means = [MeanNetwork(size, stage, self._rng) for stage in (SETTINGS.flexible, SETTINGS.smooth)]
        self._shares = [1.0, 0.0]
        self._noise = NoiseModel(size, self._rng)
        count = 2 + SETTINGS.mean_features
        self._summary_centre = torch.zeros(2 + SETTINGS.flexible.hidden[-1], dtype=torch.float64)
        self._summary_axes = torch.zeros(len(self._summary_centre), count, dtype=torch.float64)
        self._shape = ShapeNetwork(size + 1 + count, self._rng)

    def train(self, lengthen: Callable[[Steps], Steps] | None = None) -> Iterator[float]:
        """Yields the loss after each update. `predict` works at any of them.

        Where scarce data stop the training early, the remaining updates repeat the last loss and change nothing.
        `lengthen` takes the steps of `Z - Q`, in the order of the rows, and gives those from which the shape learns.
        """
        steps = self._steps
        updates = SETTINGS.useful_updates(self._updates, len(steps))
        mean_updates = [int(updates * share) for share in SETTINGS.mean_shares]
        cut = int(SETTINGS.held_out * len(steps))
        flexible, smooth = self._means
        weigh = self._noise.weights

        noise_updates = mean_updates[0] // SETTINGS.noise_every + 1
        for update, (batch, residuals) in enumerate(flexible.train(steps[cut:], mean_updates[0], weigh, self._rng)):
            if update % SETTINGS.noise_every == 0:
                rate = SETTINGS.noise_rate * pace(update // SETTINGS.noise_every, noise_updates)
                self._noise.learn(batch.inputs, residuals, rate)
            yield float(residuals.square().mean())
        for _, residuals in smooth.train(steps[cut:], mean_updates[1], weigh, self._rng):
            yield float(residuals.square().mean())

        # Each weighting has the more power against its own kind of misfit.
        weightings = [weigh(steps.inputs[:cut], stage).double() for stage in (SETTINGS.flexible, SETTINGS.smooth)]
        share = max(_flexible_share(flexible, smooth, steps[:cut], weights) for weights in weightings)
        self._shares = [share, 1 - share]
        for mean in compress(self._means, self._shares):
            mean.solve(steps, weigh)

        self._standardise(self._summary(steps.inputs[:CHUNK]))
        residuals = steps.costs + steps.discounts * self._mean(steps.next_inputs) - self._mean(steps.inputs)
        centred = replace(steps, costs=residuals.float())
        if lengthen is not None:
            centred = lengthen(centred[self._order.argsort()])
        noise_sizes = in_chunks(self._noise.log_size, centred.inputs).exp()
        centred = centred.mapped(lambda inputs: in_chunks(self._seen, inputs))
        loss = 0.0
        for loss in self._shape.train(centred, noise_sizes, updates - sum(mean_updates), self._rng):
            yield loss
        yield from repeat(loss, self._updates - updates)

    def predict(self, inputs: Array, atoms: int) -> tuple[Array, Array]:
        """Rising costs and their weights, each of shape (S, atoms)."""
        standard = self._units.inputs(inputs)
        parts = [self._shape(self._seen(part)).atoms(atoms) for part in torch.split(standard, CHUNK)]
        values, weights = (np.concatenate(each) for each in zip(*parts, strict=True))
        return self._units.returns(self._mean(standard).numpy()[:, None] + self._shape.unit * values), weights

    def _mean(self, inputs: Tensor) -> Tensor:
        return in_chunks(lambda part: self._summary(part)[:, 0].clone(), inputs)

    def _summary(self, inputs: Tensor) -> Tensor:
        """Columns of the mean, of the cost still to come, and of the flexible mean's last hidden layer."""
        outputs = [mean.outputs(inputs) for mean in self._means]
        parts = [share * costs for share, (costs, _) in zip(self._shares, outputs, strict=True)]
        return torch.cat([torch.stack(parts).sum(dim=0), outputs[0][1]], dim=1)

    def _standardise(self, summary: Tensor) -> None:
        """Choose how the shape sees a summary: the two costs standardised, and the layer's principal components."""
        self._summary_centre = summary.median(dim=0).values
        variances, axes = torch.linalg.eigh(summary[:, 2:].T.cov(correction=0))
        components = (axes / variances.clamp(min=1e-12).sqrt()).flip(1)[:, : SETTINGS.mean_features]
        inverse_spreads = 1 / summary[:, :2].std(dim=0, correction=0).clamp(min=1e-6)
        self._summary_axes = torch.block_diag(inverse_spreads.diag(), components)  # type: ignore[no-untyped-call]

    def _seen(self, inputs: Tensor) -> Tensor:
        """What the shape sees: the inputs, the residual's size and the summary, less their outliers."""
        summary = squeeze(((self._summary(inputs) - self._summary_centre) @ self._summary_axes).float(), 1)
        summary[:, 2:] *= SETTINGS.feature_gain
        squeezed = SETTINGS.shape.input_gain * squeeze(inputs, 2)
        return torch.column_stack([squeezed, self._noise.log_size(inputs), summary])


def _flexible_share(flexible: MeanNetwork, smooth: MeanNetwork, held_out: Steps, weights: Tensor) -> float:
    """The part of `flexible` in the best blend of the two, or zero if `held_out` cannot tell that from zero.

    The best blend's residuals are orthogonal to the gap between the two. Comparing squared residuals would not do:
    they include the variance of the next value, and so favour whichever function is flatter.
    """
    gap = flexible(held_out.inputs) - smooth(held_out.inputs)
    instrument = weights * (gap - weights @ gap / weights.sum())
    residuals = smooth.residuals(held_out)
    evidence = float(instrument @ residuals)
    if evidence <= SETTINGS.standard_errors * float((instrument * residuals).norm()):
        return 0.0
    return evidence / max(float(instrument @ (residuals - flexible.residuals(held_out))), evidence)
