"""The critic of the excess over a budget (Bauerle and Ott, 2011).

With `W(s, a, b)` the least `E (G - b)+` of the cost `G` from the state `s` and the action `a`,

    W(s, a, b) = gamma E min over a' of W(s', a', (b - cost) / gamma),    or E (cost - b)+ where the episode ends.

The dynamics do not depend on the budget, so one transition teaches every budget.
"""

import copy
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from distlqr.agents.core.arrays import Array
from distlqr.agents.core.scaling import Scale
from distlqr.agents.heads.network import mlp

_MARGIN_NODES = 8  # on either side of the returns


class ExcessCritic(nn.Module):
    """Learns minus the slope of `W` between the rising `nodes`, which is the chance of passing that budget.

    Under the first node the chance is 1, and above the last `W` is zero.
    """

    nodes: Tensor
    extreme_costs: Tensor  # the least and the greatest of any step so far

    def __init__(self, inputs: int, hidden: Sequence[int], activation: type[nn.Module], nodes: int) -> None:
        super().__init__()
        if nodes < 4 * _MARGIN_NODES:
            raise ValueError(f"n_budgets must be {4 * _MARGIN_NODES} or more, found {nodes}")
        sizes = [inputs, *hidden]
        last = nn.Linear(sizes[-1], nodes - 1)
        with torch.no_grad():  # the nodes will be near the returns' quantiles
            last.bias.copy_(torch.linspace(1, 0, nodes + 1)[1:-1].logit())
            last.bias[-_MARGIN_NODES:] -= 4
        self.input_scale = Scale(inputs, compress=True)
        self.online = nn.Sequential(mlp(sizes, activation), last)
        self.target = copy.deepcopy(self.online).requires_grad_(False)
        self.register_buffer("nodes", torch.linspace(-1, 1, nodes))
        self.register_buffer("extreme_costs", torch.zeros(2))

    @property
    def is_trained(self) -> bool:
        return bool(self.input_scale.fitted)

    def logits(self, inputs: Tensor, target: bool = False) -> Tensor:
        """Of the chances (..., nodes - 1), for inputs (..., size)."""
        logits: Tensor = (self.target if target else self.online)(self.input_scale(inputs))
        return logits

    def forward(self, inputs: Tensor, target: bool = False) -> Tensor:
        """`W` (..., nodes). At the first node it is the least mean cost, less that node."""
        areas = self.logits(inputs, target).sigmoid() * self.nodes.diff()
        covered = nn.functional.pad(areas.cumsum(dim=-1), (1, 0))
        return covered[..., -1:] - covered

    def read(self, curves: Tensor, budgets: Tensor) -> Tensor:
        """Each of the `curves` (B, nodes) at its own `budgets` (B, M)."""
        cells, shares = locate(self.nodes, budgets)
        inside = torch.lerp(curves.gather(1, cells), curves.gather(1, cells + 1), shares)
        return inside + (self.nodes[0] - budgets).clamp(min=0)

    def loss(self, inputs: Tensor, costs: Tensor, discounts: Tensor, next_excesses: Tensor) -> Tensor:
        """The cross-entropy from the slopes of one Bellman backup. `next_excesses` are the least over the actions."""
        self.extreme_costs.copy_(torch.stack(torch.cat([self.extreme_costs, costs]).aminmax()))
        left = self.nodes - costs[:, None]
        discounts = discounts[:, None]
        backed_up = discounts * self.read(next_excesses, left / discounts.clamp(min=1e-6))
        targets = torch.where(discounts > 0, backed_up, (-left).clamp(min=0))
        chances = (-targets.diff() / self.nodes.diff()).clamp(0, 1)
        losses = nn.functional.binary_cross_entropy_with_logits(self.logits(inputs), chances, reduction="none")
        return losses.sum(dim=1).mean()

    @torch.no_grad()
    def follow(self, inputs: Array, returns: Array, expected: Array, patience: float) -> None:
        """Adapt the inputs' units, and move the nodes to the `returns` and the rising `expected` costs.

        The last layer is interpolated, so that nothing which was learned moves.
        """
        placed = _placed(len(self.nodes), returns, expected, self.extreme_costs.numpy())
        nodes = torch.tensor(placed).float()
        if self.is_trained:
            cells, shares = locate(middles(self.nodes), middles(nodes))
            for layer in (self.online[-1], self.target[-1]):
                weight, bias = layer.parameters()
                weight.copy_(torch.lerp(weight[cells], weight[cells + 1], shares[:, None]))
                bias.copy_(torch.lerp(bias[cells], bias[cells + 1], shares))
        self.nodes.copy_(nodes)
        self.input_scale.follow(inputs, patience=patience, readers=[self.online, self.target])


def locate(nodes: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
    """The node before each point, and how far the point is on the way to the next."""
    cells = torch.bucketize(points.contiguous(), nodes[1:-1])
    return cells, ((points - nodes.take(cells)) / nodes.diff().take(cells)).clamp(0, 1)


def middles(nodes: Tensor) -> Tensor:
    return (nodes[1:] + nodes[:-1]) / 2


def _placed(count: int, returns: Array, expected: Array, extreme_costs: Array) -> Array:
    """Three parts of the inner nodes follow the distinct returns, three the expected costs, and one is even.

    Beyond them are ever sparser ones, for a better policy and for a rare outcome that these returns lack.
    """
    low = np.append(returns, expected).min()
    extent = max(returns.max() - low, 0.1 * abs(low)) or 1.0
    levels = np.linspace(0, 1, 3 * count)
    parts = [np.quantile(each, levels) for each in (np.unique(returns), expected) if len(each)]
    pooled = np.concatenate([*parts, low + extent * levels[::3]])
    inner = np.quantile(pooled, np.linspace(0, 1, count - 2 * _MARGIN_NODES))
    inner += np.linspace(0, 2e-3 * extent, len(inner))  # no two may meet, even in float32
    below, above = (np.geomspace(extent / 100, max(extent / 2, abs(cost)), _MARGIN_NODES) for cost in extreme_costs)
    return np.concatenate([inner[0] - below[::-1], inner, inner[-1] + above])
