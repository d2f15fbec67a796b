"""The maps between the task's units and the standard ones in which `split` learns."""

import numpy as np
import torch
from torch import Tensor

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.scaling import is_sparse
from distlqr.agents.core.steps import Steps

_LEAST_VARIANCE = 1e-3  # whitening stretches no direction by more than this one's inverse root
_SPARSE_RANGE = 4.0  # the most that a sparse input spans; whitened, the rarest one-hot state would be the largest
_SAMPLED_ROWS = 4096


def usual_deviation(residuals: Tensor, discounts: Tensor) -> float:
    """The deviation of `Z - Q`, if the TD residuals were all of one normal law."""
    return max(1.25 * float(residuals.abs().mean() / (1 - discounts.square()).mean().sqrt()), 1e-9)


class Units:
    """Whitens the inputs, and writes a return as `baseline + scale * standard return`."""

    learned = ("centre", "whitening", "baseline", "scale")

    def __init__(self, inputs: Array, costs: Array, discounts: Array) -> None:
        self.centre = inputs.mean(axis=0)
        spread = inputs.std(axis=0)
        spread[spread <= 1e-12 * np.abs(self.centre)] = np.inf  # a constant column is ignored
        standard = (inputs - self.centre) / spread
        variances, axes = np.linalg.eigh(standard.T @ standard / len(inputs))
        self.whitening = (axes / np.sqrt(variances.clip(min=_LEAST_VARIANCE))) @ axes.T / spread[:, None]
        sparse = is_sparse(inputs[:: max(1, len(inputs) // _SAMPLED_ROWS)])
        self.whitening /= np.maximum(sparse * np.ptp(standard, axis=0) / _SPARSE_RANGE, 1)

        stop_chance = np.mean(1 - discounts)
        self.baseline = float(costs.mean() / stop_chance)
        scale = np.std(costs - (1 - discounts) * self.baseline) / np.sqrt(stop_chance)
        self.scale = max(float(scale), 1e-12 * abs(self.baseline), 1e-100)

    def inputs(self, inputs: Array) -> Tensor:
        return torch.tensor((inputs - self.centre) @ self.whitening, dtype=torch.float32)

    def steps(self, inputs: Array, costs: Array, discounts: Array, next_inputs: Array) -> Steps:
        standard = (costs - (1 - discounts) * self.baseline) / self.scale
        return Steps(
            self.inputs(inputs),
            torch.tensor(standard).float(),
            torch.tensor(discounts).float(),
            self.inputs(next_inputs),
        )

    def returns(self, standard: Array) -> Array:
        return self.baseline + self.scale * standard
