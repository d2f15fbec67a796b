"""A small network with its backward pass written out: at this size autograd's bookkeeping would double the time."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad, silu

from .settings import Stage


class Perceptron:
    """SiLU layers, each of which sees the layer before it, the inputs and a constant 1, in that order.

    A layer is thus one matrix in `weights`, whose last row is its bias. Without `skip` only the first layer sees the
    inputs, and the network has no `input_gradient` or `substitute`.
    """

    learned = ("weights",)
    _skip = True

    def __init__(
        self, inputs: int, hidden: Sequence[int], outputs: int, rng: torch.Generator, skip: bool = True
    ) -> None:
        def block(rows: int, columns: int, gain: float) -> Tensor:
            return (2 * torch.rand(rows, columns, generator=rng) - 1) * gain / math.sqrt(max(rows - 1, 1))

        self._skip = skip
        self.weights = [block(inputs + 1, hidden[0], 2.0)]
        for before, width in pairwise(hidden):
            if skip:
                self.weights.append(torch.cat([block(before, width, 0.3), block(inputs + 1, width, 1.0)]))
            else:
                self.weights.append(block(before + 1, width, 2.0))
        self.weights.append(block(hidden[-1] + skip * inputs + 1, outputs, 0.05))
        self._seen: list[Tensor] = []
        self._sums: list[Tensor] = []

    def __call__(self, inputs: Tensor) -> Tensor:
        return self.features(inputs) @ self.weights[-1]

    def features(self, inputs: Tensor) -> Tensor:
        """What the last layer sees. The last column is the constant."""
        inputs = pad(inputs, (0, 1), value=1.0)
        carried = inputs if self._skip else inputs[:, -1:]
        activations = [inputs]
        preactivations = []
        for weight in self.weights[:-1]:
            preactivations.append(activations[-1] @ weight)
            activations.append(torch.cat([silu(preactivations[-1]), carried], dim=1))
        self._seen = activations
        self._sums = preactivations
        return activations[-1]

    def gradients(self, upstream: Tensor) -> list[Tensor]:
        """A loss's gradient for each of `weights`, given its gradient `upstream` for the latest call's outputs."""
        gradients = [self._seen[-1].T @ upstream]
        for layer in reversed(range(len(self._sums))):
            preactivations = self._sums[layer]
            upstream = torch.ops.aten.silu_backward(
                upstream @ self.weights[layer + 1][: preactivations.shape[1]].T, preactivations
            )
            gradients.append(self._seen[layer].T @ upstream)
        return gradients[::-1]

    def input_gradient(self, output: int) -> Tensor:
        """The gradient of one of the latest call's outputs for that call's inputs."""
        size = len(self.weights[0]) - 1
        upstream = self.weights[-1].new_ones(1, 1)
        weight = self.weights[-1][:, output, None]
        gradient = torch.zeros(len(self._seen[0]), size)
        for layer in reversed(range(len(self._sums))):
            gradient += upstream @ weight[-size - 1 : -1].T
            upstream = torch.ops.aten.silu_backward(upstream @ weight[: -size - 1].T, self._sums[layer])
            weight = self.weights[layer]
        gradient += upstream @ weight[:-1].T
        return gradient

    def substitute(self, matrix: Tensor, shift: Tensor) -> None:
        """From now on give for `inputs` what was given for `inputs @ matrix + shift`."""
        for weight in self.weights:
            rows = weight[-len(shift) - 1 : -1]
            weight[-1] += shift @ rows
            rows.copy_(matrix @ rows)

    def follow(self, leader: "Perceptron", share: float) -> None:
        torch._foreach_lerp_(self.weights, leader.weights, share)

    def shape_decays(self, stage: Stage, transitions: int) -> list[float | Tensor]:
        """The weight decay of every layer, but not of the last bias: scarce data then shrink all laws to one."""
        hidden = stage.decays(transitions)
        last = torch.full((len(self.weights[-1]), 1), hidden[-1])
        last[-1] = 0
        return [*hidden, last]
