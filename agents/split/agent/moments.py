"""The mean and the variance that the critic reports: least-squares TD on the tracking network's features."""

import copy
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from distlqr.agents.core.steps import CHUNK, Steps
from distlqr.agents.split.mean import TrackingMean, least_squares_td
from distlqr.agents.split.settings import SETTINGS
from distlqr.agents.split.units import usual_deviation

_LEAST_VARIANCE = 0.01  # of the usual one
_LEAST_SPREAD = 0.01  # of the return's deviation; below it, a constant future would put spikes in the actor's gradient


class SolvedMoments:
    """Keeps the features of the moment at which it was solved.

    The variance obeys a Bellman equation too, with the squared TD residual for a cost and the squared discount.
    """

    learned = ("_network", "_layers", "_usual_future", "deviation")

    def __init__(self, mean: TrackingMean) -> None:
        self._network = copy.deepcopy(mean.target)
        self._gain = mean.stage.input_gain
        self._layers = torch.zeros(len(mean.target.weights[-1]), 3, dtype=torch.float64)
        self._usual_future = [0.0, 1.0]
        self.deviation = 1.0  # of the return, at a usual input

    def __call__(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The mean; the cost still to come, relative to the usual; and the log of the deviation over `deviation`."""
        means, future, variances = (self._features(inputs) @ self._layers).unbind(dim=1)
        centre, spread = self._usual_future
        log_deviations = (variances / self.deviation**2).clamp(min=_LEAST_VARIANCE).log() / 2
        return means, torch.asinh((future - centre) / spread).float(), log_deviations.float()

    def solve(self, mean: TrackingMean, steps: Steps, precision: Callable[[Tensor], Tensor]) -> None:
        self._network.weights = [each.clone() for each in mean.target.weights]
        start = self._network.weights[-1][:, 0].double()
        start[-1] += mean.level
        # Squared, since on far-out states the features' misfit grows faster than the noise, and would bias the rest.
        chunks = [(chunk.mapped(self._features), precision(chunk.inputs).square()) for chunk in steps.chunks()]
        means, costs = least_squares_td(chunks, start, SETTINGS.agent_ridge)
        if _is_misfit(chunks, steps.discounts, means, start):
            means = start

        residuals = [_residuals(chunk, means) for chunk, _ in chunks]
        squared = (
            (replace(chunk, costs=each.square(), discounts=chunk.discounts.square()), weights)
            for (chunk, weights), each in zip(chunks, residuals, strict=True)
        )
        variances, _ = least_squares_td(squared, torch.zeros_like(start), SETTINGS.agent_ridge)
        self._layers = torch.stack([means, means - costs, variances], dim=1)

        self.deviation = usual_deviation(torch.cat(residuals), steps.discounts)
        future = self._features(steps.next_inputs[:CHUNK]) @ self._layers[:, 1]
        spread = float((future - future.median()).abs().median())
        self._usual_future = [float(future.median()), max(spread, _LEAST_SPREAD * self.deviation)]

    def _features(self, inputs: Tensor) -> Tensor:
        return self._network.features(self._gain * inputs).double()


def _residuals(steps: Steps, layer: Tensor) -> Tensor:
    return steps.costs + steps.discounts * (steps.next_inputs @ layer) - steps.inputs @ layer


def _is_misfit(chunks: list[tuple[Steps, Tensor]], discounts: Tensor, solved: Tensor, start: Tensor) -> bool:
    """Whether the solve moved the mean by more than the return's deviation, and fits the steps worse for it.

    The noise that it is there to remove is a fraction of that deviation. Where the features cannot express the value,
    as at a jump, it magnifies their misfit instead, by up to `1 / (1 - gamma)`.
    """
    before, after = (torch.cat([_residuals(chunk, layer) for chunk, _ in chunks]) for layer in (start, solved))
    moved = torch.cat([chunk.inputs @ (solved - start) for chunk, _ in chunks]).abs().median()
    return bool(moved > usual_deviation(after, discounts) and after.abs().mean() > before.abs().mean())
