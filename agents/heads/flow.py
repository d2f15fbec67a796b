"""A flow that carries normal noise to the cost."""

import math

import torch
from torch import Tensor, nn

from .base import equally_weighted, stratified
from .gaussian import GaussianHead

_HIDDEN = 32
_DRAWS = 12
_FARTHEST = 20.0  # deviations: a young critic's targets may lie further out, and would swamp the loss
_END = math.pi / 2


class FlowHead(GaussianHead):
    """Flow matching against bootstrapped samples, as in Value Flows (Dong et al., arXiv:2510.07650).

    The flow runs in units of a fitted mean and deviation, along the path `cos(t) noise + sin(t) cost`. A normal law
    then stands still, so that a few steps of the midpoint rule are enough.
    """

    solver_steps = 4
    terminal_noise = 0.03

    def __init__(self, features: int, atoms: int) -> None:
        super().__init__(features, atoms)
        self.context = nn.Linear(features, _HIDDEN)
        self.place = nn.Linear(3, _HIDDEN)
        self.hidden = nn.Linear(_HIDDEN, _HIDDEN)
        self.out = nn.Linear(_HIDDEN, 1)
        with torch.no_grad():  # sharp bends spread over the noise's range, so that several peaks can form
            self.place.weight.mul_(4)
            self.place.bias.mul_(4)
            self.out.weight.mul_(0.1)

    def atoms(self, features: Tensor, rng: torch.Generator | None = None) -> tuple[Tensor, Tensor]:
        noise = self.scores if rng is None else torch.special.ndtri(stratified(_DRAWS, rng)).to(features)
        z = noise.expand(len(features), -1)
        context = self.context(features)
        step = _END / self.solver_steps
        for i in range(self.solver_steps):
            time = z.new_full((1, 1), i * step)
            halfway = z + step / 2 * self._velocity(context, z, time)
            z = z + step * self._velocity(context, halfway, time + step / 2)
        mean, deviation = self(features)
        return equally_weighted(mean + deviation * z)

    def loss(self, features: Tensor, values: Tensor, weights: Tensor, rng: torch.Generator) -> Tensor:
        with torch.no_grad():
            mean, deviation = self(features)
            ends = ((values - mean) / deviation).clamp(-_FARTHEST, _FARTHEST)
        starts = torch.randn(values.shape, generator=rng).to(values)
        time = _END * torch.rand(values.shape, generator=rng).to(values)
        cos = time.cos()
        sin = time.sin()
        found = self._velocity(self.context(features), cos * starts + sin * ends, time)
        matching: Tensor = (weights * (found - (cos * ends - sin * starts)).square()).sum(dim=1).mean()
        return matching + super().loss(features, values, weights, rng)

    def _velocity(self, context: Tensor, z: Tensor, time: Tensor) -> Tensor:
        """At points `z` (B, M) and times (B, M) or (1, 1), for the features' `context` (B, H)."""
        # This is `place` of (z, time, z * time). One time for all then costs a single pass over the points.
        for_z, for_time, for_both = self.place.weight.T.contiguous()
        offsets = torch.addcmul((context + self.place.bias)[:, None, :], time[:, :, None], for_time)
        slopes = torch.addcmul(for_z, time[:, :, None], for_both)
        hidden = nn.functional.silu(torch.addcmul(offsets, z[:, :, None], slopes))
        velocity: Tensor = self.out(nn.functional.silu(self.hidden(hidden))).squeeze(2)
        return velocity
