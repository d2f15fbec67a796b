"""The risk measure that an agent minimises."""

from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class CVaR:
    """The conditional value at risk: the mean cost above its `level` quantile. Level 0 is the plain mean.

    An agent that is given one minimises it afresh at every step, which is not to minimise that of the whole return.
    For that, use `CVaRDQN` or `CVaRActorCritic`.
    """

    level: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.level < 1:
            raise ValueError(f"risk_level must be in [0, 1), found {self.level}")

    @overload
    def __call__(self, costs: Tensor, weights: Tensor | None = None) -> Tensor: ...

    @overload
    def __call__(self, costs: Any, weights: Any = None) -> Any: ...

    def __call__(self, costs: Any, weights: Any = None) -> Any:
        """The risk `(...,)` of atoms `(..., M)`, which may come in any order. Tensors give a tensor.

        It also takes the pair `(costs, weights)` that `predict` returns. By default the weights are equal.
        """
        if isinstance(costs, tuple) and weights is None:
            costs, weights = costs
        if not isinstance(costs, Tensor):
            return self(torch.tensor(np.array(costs, float)), weights).numpy()[()]
        if not isinstance(weights, Tensor):
            weights = costs.new_tensor(np.array(1 / costs.shape[-1] if weights is None else weights))
        if self.level == 0:
            return (costs * weights).sum(dim=-1)
        shape = np.broadcast_shapes(costs.shape, weights.shape)
        costs, order = costs.expand(shape).sort(dim=-1, descending=True)
        tail_mass = weights.expand(shape).gather(-1, order).cumsum(dim=-1).clamp(max=1 - self.level)
        tail_weights = tail_mass.diff(dim=-1, prepend=torch.zeros_like(tail_mass[..., :1]))
        return (costs * tail_weights).sum(dim=-1) / (1 - self.level)
