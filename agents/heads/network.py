"""A distributional critic network with its target copy, and one step of distributional TD."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import torch
from torch import Tensor, nn

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.scaling import Scale

from .base import Head, check_loss, checked_atoms, head_class
from .quantile import QuantileRegression


def mlp(sizes: Sequence[int], activation: type[nn.Module]) -> nn.Sequential:
    return nn.Sequential(*(layer for a, b in pairwise(sizes) for layer in (nn.Linear(a, b), activation())))


def descend(optimizer: torch.optim.Optimizer, loss: Tensor, name: str) -> None:
    """One step on `loss`, with gradients for this optimiser's parameters alone."""
    if not loss.isfinite():
        raise NonFiniteLossError(
            f"the {name} loss is non-finite ({loss.item()}): look for NaN or inf in the rewards and observations, "
            "or lower the learning rate"
        )
    optimizer.zero_grad()
    torch.autograd.backward(loss, inputs=optimizer.param_groups[0]["params"])
    optimizer.step()


def adam(parameters: Iterable[nn.Parameter], learning_rate: float) -> torch.optim.Optimizer:
    return torch.optim.Adam(parameters, learning_rate, fused=True)


class _Layers(nn.Module):
    def __init__(self, body: nn.Module, head: Head) -> None:
        super().__init__()
        self.body, self.head = body, head


class CriticNetwork(nn.Module):
    """Maps inputs (B, inputs) to a cost distribution. `compress` squeezes outliers in inputs and costs."""

    _checked = False  # whether the head has been through a first update

    def __init__(
        self,
        head: str | type[Head],
        inputs: int,
        hidden: Sequence[int],
        atoms: int | None,
        kappa: float,
        compress: bool,
        activation: type[nn.Module] = nn.SiLU,
    ) -> None:
        super().__init__()
        build = head_class(head)
        atoms = build.default_atoms if atoms is None else atoms
        if atoms < 2 or not kappa >= 0:
            raise ValueError(f"a critic needs at least 2 atoms and kappa >= 0, found {atoms} atoms and kappa {kappa}")
        self.input_scale, self.cost_scale = Scale(inputs, compress), Scale(1, compress)
        sizes = [inputs, *hidden]
        self.online = _Layers(mlp(sizes, activation), build(sizes[-1], atoms))
        if isinstance(self.online.head, QuantileRegression):
            self.online.head.kappa = kappa
        self.target = copy.deepcopy(self.online).requires_grad_(False)

    @property
    def is_trained(self) -> bool:
        return bool(self.cost_scale.fitted)

    def forward(self, inputs: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        values, weights = self.online.head.atoms(self._features(self.online, inputs), rng)
        return self.cost_scale.inverse(values), weights

    def predict(self, inputs: Tensor) -> tuple[Array, Array]:
        """Rising costs and their weights, in float64."""
        with torch.no_grad():
            values, weights = checked_atoms(self.online.head, self._features(self.online, inputs), None)
            costs, weights = self.cost_scale.inverse(values).cpu().double(), weights.cpu().double()
        costs, order = costs.sort(dim=1)
        return costs.numpy(), (weights.gather(1, order) / weights.sum(dim=1, keepdim=True)).numpy()

    def td_loss(
        self,
        inputs: Tensor,
        costs: Tensor,
        discounts: Tensor,
        following: Tensor,
        rng: torch.Generator,
        least: float | None = None,
    ) -> Tensor:
        """The loss against `costs + discounts * max(target(following), least)`, where both have shape (B, 1)."""
        with torch.no_grad():
            features = self._features(self.target, following)
            if not self._checked:
                for draws in (None, torch.Generator()):
                    checked_atoms(self.target.head, features, draws)
            values, weights = self.target.head.atoms(features, rng)
            later = self.cost_scale.inverse(values)
            targets = self.cost_scale(costs + discounts * (later if least is None else later.clamp(min=least)))
        loss = self.online.head.loss(self._features(self.online, inputs), targets, weights, rng)
        if not self._checked:
            check_loss(self.online.head, loss, targets)
            self._checked = True
        return loss + 0 * costs.sum()  # a projection would hide an infinite cost

    def update_target(self, share: float) -> None:
        """Move the target's parameters part of the way to the learner's, and copy any buffers that a head keeps."""
        with torch.no_grad():
            torch._foreach_lerp_(*self._paired_parameters, share)
            for old, new in zip(self.target.head.buffers(), self.online.head.buffers(), strict=True):
                old.copy_(new)

    @cached_property
    def _paired_parameters(self) -> tuple[list[Tensor], list[Tensor]]:
        return list(self.target.parameters()), list(self.online.parameters())

    def _features(self, layers: _Layers, inputs: Tensor) -> Tensor:
        """What the head of `layers` works on. This also brings that head's `span` up to date."""
        vars(layers.head)["span"] = self.cost_scale.limits
        features: Tensor = layers.body(self.input_scale(inputs))
        return features
