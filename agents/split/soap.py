"""SOAP (Vyas et al. 2024): Adam in the eigenvectors of each weight matrix's row and column gradient covariances."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.steps import Steps
from distlqr.agents.heads.network import adam

from .settings import SETTINGS, Stage
from .state import restore, stored

_BETA1 = 0.9
_BETA2 = 0.99
_WARM_UP = 30  # updates
_ROTATE_EVERY = 40
_OBSERVE_EVERY = 2  # updates; the covariances change slowly


class _Moments:
    """Adam's two running moments for one matrix, held in the axes `left` and `right`."""

    learned = ("first", "second", "left", "right", "row_covariance", "column_covariance")
    _turns_rows = True
    _turns_columns = True

    def __init__(self, rows: int, columns: int, widest: float) -> None:
        self._turns_rows = rows <= widest
        self._turns_columns = columns <= widest
        self.first = torch.zeros(rows, columns)
        self.second = torch.zeros(rows, columns)
        # A long side needs no axes. With `widest` 0 they are never used either, but saved models hold them.
        self.left, self.right = (torch.eye(0 if side > widest > 0 else side) for side in (rows, columns))
        self.row_covariance = torch.zeros_like(self.left)
        self.column_covariance = torch.zeros_like(self.right)

    def observe(self, gradient: Tensor) -> None:
        if self._turns_rows:
            self.row_covariance.addmm_(gradient, gradient.T, beta=_BETA2**_OBSERVE_EVERY)
        if self._turns_columns:
            self.column_covariance.addmm_(gradient.T, gradient, beta=_BETA2**_OBSERVE_EVERY)

    def rotate(self) -> None:
        """Move to the covariances' present eigenvectors, and carry the moments along."""
        if not self.second.isfinite().all():
            raise NonFiniteLossError("a gradient is non-finite: the fit has run away")
        if self._turns_rows:
            left = torch.linalg.eigh(self.row_covariance.double()).eigenvectors.float()
            change = left.T @ self.left
            self.first = change @ self.first
            self.second = change.square() @ self.second
            self.left = left
        if self._turns_columns:
            right = torch.linalg.eigh(self.column_covariance.double()).eigenvectors.float()
            change = self.right.T @ right
            self.first = self.first @ change
            self.second = self.second @ change.square()
            self.right = right

    def direction(self, gradient: Tensor) -> Tensor:
        gradient = self.left.T.mm(gradient) if self._turns_rows else gradient
        gradient = gradient.mm(self.right) if self._turns_columns else gradient
        self.first.lerp_(gradient, 1 - _BETA1)
        self.second.lerp_(gradient * gradient, 1 - _BETA2)
        direction = self.first / self.second.sqrt().add_(1e-8)
        direction = self.left.mm(direction) if self._turns_rows else direction
        return direction.mm(self.right.T) if self._turns_columns else direction


class Soap:
    """Changes `weights` in place. A side that is longer than `widest` keeps its axes, so with 0 this is AdamW."""

    learned = ("_moments", "_done")

    def __init__(self, weights: Sequence[Tensor], widest: float = math.inf) -> None:
        self._weights = weights
        self._moments = [_Moments(each.shape[0], each.shape[1], widest) for each in weights]
        self._done = 0

    def step(
        self, gradients: Sequence[Tensor], rate: float, decays: Sequence[float | Tensor] = (), turn: bool = True
    ) -> None:
        """`decays` holds each matrix's weight decay, a number or a column. Without `turn` the axes stay as they are."""
        observing = self._done % _OBSERVE_EVERY == 0 or self._done < _ROTATE_EVERY
        rotating = self._done % _ROTATE_EVERY == 0 or self._done in (5, 10, 20)
        self._done += 1
        bias_correction = math.sqrt(1 - _BETA2**self._done) / (1 - _BETA1**self._done)
        for weight, moments, gradient in zip(self._weights, self._moments, gradients, strict=True):
            if observing:
                moments.observe(gradient)
            if rotating and turn:
                moments.rotate()
            weight.sub_(moments.direction(gradient).to(weight.device), alpha=rate * bias_correction)
        for weight, decay in zip(self._weights, decays, strict=False):
            weight.div_(1 + rate * decay)


class SoapOptimizer(torch.optim.Optimizer):
    """`Soap` for any module, computed on the CPU. What is not a matrix gets Adam.

    It starts with `adam_steps` of Adam, which is quicker at first. With none, the learning rate warms up.
    """

    learned = ("_soap", "_done")

    def __init__(self, parameters: Iterable[nn.Parameter], learning_rate: float, adam_steps: int = 0) -> None:
        super().__init__(parameters, {"lr": learning_rate})
        everything = self.param_groups[0]["params"]
        self._matrices = [each for each in everything if each.ndim == 2]
        self._soap = Soap(self._matrices, SETTINGS.widest_preconditioned)
        self._adam = adam([each for each in everything if each.ndim != 2], learning_rate)
        self._adam_steps = adam_steps
        self._done = 0

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        rate = self.param_groups[0]["lr"] * (1 if self._adam_steps else pace(self._done))
        self._done += 1
        gradients = [torch.zeros(each.shape) if each.grad is None else each.grad.cpu() for each in self._matrices]
        self._soap.step(gradients, rate, turn=self._done > self._adam_steps)
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()

    def state_dict(self) -> dict[str, Any]:
        return {**stored(self, "soap"), "adam": self._adam.state_dict()}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if "adam" not in state_dict:
            state_dict = self._from_adam(state_dict["state"])
        restore(self, "soap", state_dict)
        self._adam.load_state_dict(state_dict["adam"])

    def _from_adam(self, states: dict[int, dict[str, Tensor]]) -> dict[str, Any]:
        """Saved models before format 4 hold Adam's moments, which are SOAP's in axes that have not turned."""
        found = self.state_dict()
        is_matrix = [each.ndim == 2 for each in self.param_groups[0]["params"]]
        for i, state in states.items():
            place = is_matrix[:i].count(is_matrix[i])
            if is_matrix[i]:
                found[f"soap.soap.moments.{place}.first"] = state["exp_avg"]
                found[f"soap.soap.moments.{place}.second"] = state["exp_avg_sq"]
                found["soap.done"] = found["soap.soap.done"] = state["step"].long()
            else:
                found["adam"]["state"][place] = state
        return found

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


def schedule(steps: Steps, stage: Stage, updates: int, rng: torch.Generator) -> Iterator[tuple[Steps, float, float]]:
    """Each update's batch, its learning rate, and the step of its target network."""
    for done, batch in zip(range(updates), steps.batches(stage.batch_size, rng), strict=False):
        yield batch, stage.learning_rate * pace(done, updates), min(SETTINGS.backups / updates, 0.25)


def pace(done: int, updates: float = math.inf) -> float:
    """The share of its peak that a learning rate has: it warms up, and then falls in a line to zero."""
    return min((done + 1) / _WARM_UP, 1 - done / updates)
