"""Policies that carry a budget: what is left of a threshold on the whole cost."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.validation import Array


class BudgetPolicy(Protocol):
    """An episode starts with `budget`, and after each step `budgets = (budgets + rewards) / gamma`."""

    @property
    def budget(self) -> float: ...

    def act(self, observations: Any, budgets: Any, /) -> Any:
        """An action for each observation and budget of a batch."""


@dataclass(frozen=True, eq=False, repr=False)
class CVaRPolicy(ABC):
    """The `BudgetPolicy` of least CVaR at `level`. That least CVaR and this policy's are within `error` of `cvar`."""

    level: float
    gamma: float
    budget: float
    cvar: float
    error: float

    def __repr__(self) -> str:
        return f"<CVaRPolicy: CVaR {self.cvar:.6g} at level {self.level:g}, error {self.error:.2g}>"

    @abstractmethod
    def act(self, observations: ArrayLike, budgets: ArrayLike) -> Array:
        """An action for each observation and budget of a batch."""


def checked_budgets(budgets: ArrayLike, shape: tuple[int, ...]) -> Array:
    """One budget for each observation. Late in a long episode it may have overflowed, which does no harm."""
    try:
        array = np.broadcast_to(np.asarray(budgets, float), shape)
    except (TypeError, ValueError):
        raise ValueError(f"budgets must be numbers of shape {shape}, found {budgets!r:.60}") from None
    return validation.finite("budgets", array.clip(-1e200, 1e200))
