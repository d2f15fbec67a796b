"""A distributional critic network with its target copy, and one step of distributional TD."""

import copy
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise

import torch
from torch import Tensor, nn

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.scaling import Scale
from distlqr.agents.core.steps import Steps
from distlqr.agents.core.transitions import Transitions

from .base import Head, check_loss, checked_atoms, head_class
from .quantile import QuantileRegression

_INITIALISING = threading.Lock()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Layers that are made in here depend on `seed` alone, and torch's global generator stays as it was."""
    with _INITIALISING, torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        yield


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


class _SideBySide(nn.ModuleList):
    def forward(self, inputs: Tensor) -> Tensor:
        return torch.cat([body(inputs) for body in self], dim=1)


class _Layers(nn.Module):
    def __init__(self, body: nn.Module, head: Head) -> None:
        super().__init__()
        self.body = body
        self.head = head


class CriticNetwork(nn.Module):
    """Maps inputs (B, inputs) to a cost distribution. `compress` squeezes outliers in inputs and costs."""

    needs_span = True  # a user's head may read its `span`; of ours, only those with a support do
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
        self.needs_span = not isinstance(head, str) or head_class(head).fixed_support
        head = head_class(head)
        atoms = head.default_atoms if atoms is None else atoms
        if atoms < 2 or not kappa >= 0:
            raise ValueError(f"a critic needs at least 2 atoms and kappa >= 0, found {atoms} atoms and kappa {kappa}")
        self.input_scale = Scale(inputs, compress)
        self.cost_scale = Scale(1, compress)
        sizes = [inputs, *hidden]
        bodies = [mlp(sizes, activation) for _ in range(head.body_count)]
        body = _SideBySide(bodies) if head.body_count > 1 else bodies[0]
        self.online = _Layers(body, head(head.body_count * sizes[-1], atoms))
        if isinstance(self.online.head, QuantileRegression):
            self.online.head.kappa = kappa
        self.target = copy.deepcopy(self.online).requires_grad_(False)

    @property
    def is_trained(self) -> bool:
        return bool(self.cost_scale.fitted)

    def follow(
        self,
        transitions: Transitions,
        gamma: float,
        inputs: Array,
        returns: Array,
        span: tuple[float, float] | None,
        patience: float = 1.0,
    ) -> None:
        """Adapt the units to these `inputs` and `returns`, and any support to `span`, as `Scale.follow` does."""
        both = self.online, self.target
        bodies = [each for layers in both for each in layers.body.modules() if isinstance(each, nn.Sequential)]
        self.input_scale.follow(inputs, patience=patience, readers=bodies)
        self.cost_scale.follow(returns[:, None], span, patience)
        for layers in both:
            layers.head.follow_data(transitions, gamma)

    def forward(self, inputs: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        values, weights = self.online.head.atoms(self._features(self.online, inputs), rng)
        return self._costs(values), weights

    def predict(self, inputs: Tensor) -> tuple[Array, Array]:
        """Rising costs and their weights, in float64."""
        with torch.no_grad():
            values, weights = checked_atoms(self.online.head, self._features(self.online, inputs), None)
            costs = self._costs(values).cpu().double()
            weights = weights.cpu().double()
        costs, order = costs.sort(dim=1)
        return costs.numpy(), (weights.gather(1, order) / weights.sum(dim=1, keepdim=True)).numpy()

    def td_update(
        self,
        batch: Steps,
        optimizer: torch.optim.Optimizer,
        tau: float,
        rng: torch.Generator,
        least: float | None = None,
    ) -> Tensor:
        """One step towards `Z(inputs) = costs + discounts * Z_target(next_inputs)`. Returns the loss.

        No next cost counts as below `least`. The target network then moves the share `tau` towards the online one.
        """
        with torch.no_grad():
            next_features = self._features(self.target, batch.next_inputs)
            if not self._checked:
                checked_atoms(self.target.head, next_features, None)
                checked_atoms(self.target.head, next_features, torch.Generator())
            next_values, next_weights = self.target.head.atoms(next_features, rng)
            next_costs = self._costs(next_values)
            if least is not None:
                next_costs = next_costs.clamp(min=least)
            targets = batch.costs[:, None] + batch.discounts[:, None] * next_costs
            if self.online.head.standard_units:
                targets = self.cost_scale(targets)
            ended = batch.discounts[:, None] == 0
            if self.online.head.terminal_noise and ended.any():
                noise = torch.randn(targets.shape, generator=rng).to(targets)
                targets = targets + self.online.head.terminal_noise * ended * noise

        loss = self.online.head.loss(self._features(self.online, batch.inputs), targets, next_weights, rng)
        if not self._checked:
            check_loss(self.online.head, loss, targets)
            self._checked = True
        loss = loss + 0 * batch.costs.sum()  # a projection would hide an infinite cost
        descend(optimizer, loss, "critic")

        with torch.no_grad():
            torch._foreach_lerp_(*self._paired_parameters, tau)
            for old, new in zip(self.target.head.buffers(), self.online.head.buffers(), strict=True):
                old.copy_(new)
        return loss

    @cached_property
    def _paired_parameters(self) -> tuple[list[Tensor], list[Tensor]]:
        return list(self.target.parameters()), list(self.online.parameters())

    def _costs(self, values: Tensor) -> Tensor:
        """The head's values in the task's units."""
        return self.cost_scale.inverse(values) if self.online.head.standard_units else values

    def _features(self, layers: _Layers, inputs: Tensor) -> Tensor:
        """What the head of `layers` works on. This also brings that head's `span` up to date."""
        limits = self.cost_scale.limits
        vars(layers.head)["span"] = limits if layers.head.standard_units else self.cost_scale.inverse(limits)
        features: Tensor = layers.body(self.input_scale(inputs))
        return features
