"""SOAP (Vyas et al. 2024): Adam in the eigenvectors of each weight matrix's row and column gradient covariances."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

_BETA1 = 0.9
_BETA2 = 0.99
WARM_UP = 30  # updates
_ROTATE_EVERY = 40


class _Moments:
    """Adam's two running moments for one matrix, held in the axes `left` and `right`."""

    learned = ("first", "second", "left", "right", "row_covariance", "column_covariance")

    def __init__(self, rows: int, columns: int) -> None:
        self.first = torch.zeros(rows, columns)
        self.second = torch.zeros(rows, columns)
        self.left = torch.eye(rows)
        self.right = torch.eye(columns)
        self.row_covariance = torch.zeros(rows, rows)
        self.column_covariance = torch.zeros(columns, columns)

    def observe(self, gradient: Tensor) -> None:
        self.row_covariance.addmm_(gradient, gradient.T, beta=_BETA2)
        self.column_covariance.addmm_(gradient.T, gradient, beta=_BETA2)

    def rotate(self) -> None:
        """Move to the covariances' present eigenvectors, and carry the moments along."""
        left = torch.linalg.eigh(self.row_covariance.double()).eigenvectors.float()
        right = torch.linalg.eigh(self.column_covariance.double()).eigenvectors.float()
        rows = left.T @ self.left
        columns = self.right.T @ right
        self.first = rows @ self.first @ columns
        self.second = rows.square() @ self.second @ columns.square()
        self.left = left
        self.right = right

    def direction(self, gradient: Tensor) -> Tensor:
        rotated = self.left.T @ gradient @ self.right
        self.first.lerp_(rotated, 1 - _BETA1)
        self.second.lerp_(rotated.square(), 1 - _BETA2)
        return self.left @ (self.first / self.second.sqrt().add_(1e-8)) @ self.right.T


class Soap:
    """Changes `weights` in place. Without `precondition` the axes never rotate, which is AdamW."""

    learned = ("_moments", "_done")

    def __init__(self, weights: Sequence[Tensor], precondition: bool = True) -> None:
        self._weights = weights
        self._precondition = precondition
        self._moments = [_Moments(*each.shape) for each in weights]
        self._done = 0

    def step(self, gradients: Sequence[Tensor], rate: float, decays: Sequence[float | Tensor] = ()) -> None:
        """`decays` holds each matrix's weight decay, a number or a column with one for each row."""
        rotating = self._done % _ROTATE_EVERY == 0 or self._done in (5, 10, 20)
        self._done += 1
        bias_correction = math.sqrt(1 - _BETA2**self._done) / (1 - _BETA1**self._done)
        for weight, moments, gradient in zip(self._weights, self._moments, gradients, strict=True):
            if self._precondition:
                moments.observe(gradient)
                if rotating:
                    moments.rotate()
            weight.sub_(moments.direction(gradient), alpha=rate * bias_correction)
        for weight, decay in zip(self._weights, decays, strict=False):
            weight.div_(1 + rate * decay)


def linear_decay(peak: float, updates: int) -> Iterator[float]:
    """A learning rate for each update: it warms up, and then falls in a line to zero."""
    return iter([peak * min((done + 1) / WARM_UP, 1 - done / updates) for done in range(updates)])  # it can be pickled
