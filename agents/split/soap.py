"""SOAP (Vyas et al. 2024): Adam in the eigenvectors of each weight matrix's row and column gradient covariances."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

_MOMENTUM = 0.9
_MEMORY = 0.99
WARM_UP = 30  # updates
_TURN_EVERY = 40


class _Moments:
    """Adam's two running moments for one matrix, held in the axes `left` and `right`."""

    learned = ("first", "second", "left", "right", "row_covariance", "column_covariance")

    def __init__(self, rows: int, columns: int) -> None:
        self.first, self.second = torch.zeros(rows, columns), torch.zeros(rows, columns)
        self.left, self.right = torch.eye(rows), torch.eye(columns)
        self.row_covariance, self.column_covariance = torch.zeros(rows, rows), torch.zeros(columns, columns)

    def observe(self, gradient: Tensor) -> None:
        self.row_covariance.addmm_(gradient, gradient.T, beta=_MEMORY)
        self.column_covariance.addmm_(gradient.T, gradient, beta=_MEMORY)

    def turn(self) -> None:
        """Move to the covariances' present eigenvectors, and carry the moments along."""
        left = torch.linalg.eigh(self.row_covariance.double()).eigenvectors.float()
        right = torch.linalg.eigh(self.column_covariance.double()).eigenvectors.float()
        rows, columns = left.T @ self.left, self.right.T @ right
        self.first = rows @ self.first @ columns
        self.second = rows.square() @ self.second @ columns.square()
        self.left, self.right = left, right

    def direction(self, gradient: Tensor) -> Tensor:
        turned = self.left.T @ gradient @ self.right
        self.first.lerp_(turned, 1 - _MOMENTUM)
        self.second.lerp_(turned.square(), 1 - _MEMORY)
        return self.left @ (self.first / self.second.sqrt().add_(1e-8)) @ self.right.T


class Soap:
    """Changes `weights` in place. Without `precondition` the axes never turn, which is AdamW."""

    learned = ("_moments", "_done")

    def __init__(self, weights: Sequence[Tensor], precondition: bool = True) -> None:
        self._weights, self._precondition = weights, precondition
        self._moments, self._done = [_Moments(*each.shape) for each in weights], 0

    def step(self, gradients: Sequence[Tensor], rate: float, decays: Sequence[float | Tensor] = ()) -> None:
        """`decays` holds each matrix's weight decay, a number or a column with one for each row."""
        turning = self._done % _TURN_EVERY == 0 or self._done in (5, 10, 20)
        self._done += 1
        unbiasing = math.sqrt(1 - _MEMORY**self._done) / (1 - _MOMENTUM**self._done)
        for weight, moments, gradient in zip(self._weights, self._moments, gradients, strict=True):
            if self._precondition:
                moments.observe(gradient)
                if turning:
                    moments.turn()
            weight.sub_(moments.direction(gradient), alpha=rate * unbiasing)
        for weight, decay in zip(self._weights, decays, strict=False):
            weight.div_(1 + rate * decay)


def falling(peak: float, updates: int) -> Iterator[float]:
    """A learning rate for each update: it warms up, and then falls in a line to zero."""
    return iter([peak * min((done + 1) / WARM_UP, 1 - done / updates) for done in range(updates)])  # it can be pickled
