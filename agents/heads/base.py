"""What every representation of a distribution must offer, and the checks that hold a head to it."""

from abc import ABC, abstractmethod
from pkgutil import resolve_name
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from distlqr.agents.core.errors import NonFiniteLossError
from distlqr.agents.core.transitions import Transitions
from distlqr.agents.registry import HEADS


class Head(nn.Module, ABC):
    """A representation of a cost distribution, with its loss.

    A head works in standardised cost, and knows nothing of scaling, target networks or the algorithm. A subclass makes
    its layers in `__init__(features, atoms)`, after calling `super().__init__(features, atoms)`.

    Attributes
    ----------
    count
        The number of atoms that was asked for.
    span
        The lowest and the highest cost to be expected, for a head that needs a support. The learner keeps it current.
    default_atoms
        The number of atoms unless the user gives another.
    fixed_support
        True if the head learns weights on a support, and not where its atoms lie. It decides the floor of its scores.
    terminal_noise
        The deviation of normal noise that is added to a terminal step's target. That target is a point mass, at which
        a likelihood has no maximum, so a head that learns a density needs a little.
    standard_units
        False for a head that scales costs in a way of its own. Its atoms, targets and span are then the task's costs.
    body_count
        The number of separate networks that feed it. Their features come side by side.
    """

    default_atoms: ClassVar[int] = 128
    fixed_support: ClassVar[bool] = False
    terminal_noise: ClassVar[float] = 0.0
    standard_units: ClassVar[bool] = True
    body_count: ClassVar[int] = 1
    span: Tensor = torch.tensor([-4.0, 4.0])

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__()
        self.count = atoms

    @abstractmethod
    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        """Values and weights `(B, M)` for features `(B, F)`. An actor descends through them.

        During training `rng` is given, and the head may draw a few atoms from it. Without it they must not be random.
        """

    @abstractmethod
    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        """One number to minimise, against the target atoms `values` and `weights` `(B, T)`."""

    def follow_data(self, transitions: Transitions, gamma: float) -> None:
        """Called before training, and whenever an agent revises its units. Most heads need nothing from the data."""


def head_class(head: str | type[Head]) -> type[Head]:
    """A head, from itself or from its name."""
    found = resolve_name(HEADS[head].path) if isinstance(head, str) and head in HEADS else head
    if isinstance(found, type) and issubclass(found, Head):
        return found
    raise ValueError(f"unknown critic {head!r}; the choices are {', '.join(HEADS)}, or a subclass of Head")


def equally_weighted(values: Tensor) -> tuple[Tensor, Tensor]:
    return values, torch.full_like(values, 1 / values.shape[1])


def midpoints(count: int) -> Tensor:
    """The middle of each of `count` equal strata of (0, 1)."""
    return (torch.arange(count) + 0.5) / count


def stratified(count: int, rng: torch.Generator) -> Tensor:
    """One random level in each of those strata."""
    return ((torch.arange(count) + torch.rand(count, generator=rng)) / count).clamp(1e-6, 1 - 1e-6)


def checked_atoms(head: Head, features: Tensor, rng: torch.Generator | None) -> tuple[Tensor, Tensor]:
    """What `head.atoms` returns, if that is a distribution for each row of `features`."""
    found: Any = head.atoms(features, rng)
    name = f"{type(head).__name__}.atoms"
    if not isinstance(found, tuple | list) or len(found) != 2 or not all(isinstance(each, Tensor) for each in found):
        raise ValueError(f"{name} must return two tensors, (values, weights); found {type(found).__name__}")
    values, weights = found
    if values.ndim != 2 or len(values) != len(features) or values.shape != weights.shape or not values.numel():
        raise ValueError(
            f"{name} must return values and weights of one shape, ({len(features)}, atoms); "
            f"found {tuple(values.shape)} and {tuple(weights.shape)}"
        )
    if features.isfinite().all():  # or else the data are at fault, and the loss will say so
        if not (values.isfinite().all() and weights.isfinite().all()):
            raise ValueError(f"{name} must return finite numbers, found NaN or inf")
        if weights.min() < 0:
            raise ValueError(f"{name} must return weights that are not negative, found {weights.min().item():.3g}")
        sums = weights.sum(dim=1)
        worst = sums[(sums - 1).abs().argmax()].item()
        if abs(worst - 1) > 1e-4:
            raise ValueError(f"{name} must return weights that sum to one in each row, found a sum of {worst:.6g}")
    return values, weights


def check_loss(head: Head, loss: Any, targets: Tensor) -> None:
    name = f"{type(head).__name__}.loss"
    if not isinstance(loss, Tensor) or loss.numel() != 1:
        found = f"shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else type(loss).__name__
        raise ValueError(f"{name} must return a tensor of one number, such as the batch's mean; found {found}")
    if not loss.requires_grad:
        raise ValueError(f"{name} must depend on the head's parameters, and it has no gradient")
    if targets.isfinite().all() and not loss.isfinite():
        raise NonFiniteLossError(f"{name} is non-finite (NaN or inf) on finite targets")
