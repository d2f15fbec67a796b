"""Draws of Theorem 1's `G(x) = x'Px + 2 x'l + s`. One draw of `(l, s)` serves every state."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distlqr.analytic.linalg import quadratic
from distlqr.analytic.noise import draw
from distlqr.analytic.validation import Array

from .chain import Chain, Stage, with_one

_SOBOL_DIMENSIONS = 48  # later noise vectors matter too little to gain from quasi-random points
_SOBOL_BITS = 30
_LATE_SHARE = 0.08  # of the cost, carried by the stages that count as late
_REUSE = 8  # the number of paths that share one draw of the late stages


@dataclass(frozen=True)
class Bank:
    """A batch of draws of the cost as a function of the state. `l` has shape `(n, draws)` and `s` shape `(draws,)`."""

    P: Array
    l: Array
    s: Array

    @classmethod
    def along(cls, stages: Sequence[Stage], noises: Iterable[Array], end: "Bank", size: int) -> "Bank":
        """Simulate `stages`, each with its array of noise of shape `(size, n)`, and add the final costs `end`.

        The state is `transition @ x + response`. Both carry the square root of the discount so far, so an
        unstable loop of finite cost never overflows.
        """
        n = len(stages[0].Q if stages else end.P)
        transition = np.eye(n)
        response = np.zeros((n, size))
        scale = 1.0
        P = np.zeros((n, n))
        l = np.zeros((n, size))
        s = np.zeros(size)

        def add_cost(Q: Array) -> None:
            nonlocal P, l, s
            weighted = Q @ response
            P += transition.T @ Q @ transition
            l += transition.T @ weighted
            s += np.einsum("ij,ij->j", weighted, response)

        for stage, w in zip(stages, noises, strict=False):
            add_cost(stage.Q)
            root = np.sqrt(stage.discount)
            scale *= root
            transition = (root * stage.A) @ transition
            response = (root * stage.A) @ response
            response += scale * w.T
            if np.abs(transition).max() < 1e-100:  # subnormal numbers are slow
                transition = 0 * transition
        add_cost(end.P)
        linear = scale * end.l
        return cls(P, l + transition.T @ linear, s + 2 * (response * linear).sum(axis=0) + scale**2 * end.s)

    @classmethod
    def certain(cls, form: Array) -> "Bank":
        """A cost that is not random, from its form on states with a trailing 1."""
        return cls(form[:-1, :-1], form[:-1, -1:], form[-1, -1:])

    @classmethod
    def joined(cls, banks: Sequence["Bank"]) -> "Bank":
        """The draws of several banks of one chain, concatenated."""
        return cls(banks[0].P, np.hstack([bank.l for bank in banks]), np.concatenate([bank.s for bank in banks]))

    def costs(self, x: Array) -> Array:
        """The cost of every draw, with shape `(..., draws)` for `x` of shape `(..., n)`."""
        costs: Array = with_one(x) @ self._stacked
        costs += quadratic(x, self.P)[..., None]
        return costs

    @cached_property
    def _stacked(self) -> Array:
        return np.vstack([2 * self.l, self.s])


class NoiseStream:
    """Successive batches of noise sequences: scrambled Sobol points for the first stages, plain draws after."""

    def __init__(self, stages: Sequence[Stage], rng: np.random.Generator) -> None:
        self._stages = stages
        self.rng = rng
        widths = np.array([stage.noise.uniforms_per_draw for stage in stages[:_SOBOL_DIMENSIONS]], int)
        self._widths = np.where(np.cumsum(widths) <= _SOBOL_DIMENSIONS, widths, 0)  # Sobol dimensions of each stage
        if self._widths.any():
            from scipy.stats import qmc  # slow to import, and Gaussian laws never need it

            self._sobol = qmc.Sobol(int(self._widths.sum()), bits=_SOBOL_BITS, rng=rng)

    def take(self, size: int) -> Iterator[Array]:
        """One array of shape `(size, n)` for each stage."""
        blocks: list[Array] = []
        if self._widths.any():
            # Half a cell is added to the points, so that none is zero.
            u = np.add(self._sobol.random(size).T, 0.5 ** (_SOBOL_BITS + 1), order="C")
            blocks = np.split(u, np.cumsum(self._widths)[:-1])
        for t, stage in enumerate(self._stages):
            if t < len(blocks) and len(blocks[t]):
                yield stage.noise.from_uniforms(blocks[t].T)
            else:
                yield draw(stage.noise, self.rng, size)


class Simulator:
    """Draws a chain's cost. An endless chain stops after `horizon` body stages, and the rest is its mean."""

    def __init__(self, chain: Chain, horizon: int) -> None:
        early = min(horizon, 1 + int(np.log(_LATE_SHARE) / np.log(chain.rate))) if horizon else 0
        self.early = list(chain.head) + [chain.body] * early
        self._late = [chain.body] * (horizon - early)
        self._end = Bank.certain(chain.last.mean)

    def paths(self, rng: np.random.Generator, size: int) -> Bank:
        """Independent draws. From the same `rng`, a longer horizon extends the same paths."""
        stages = self.early + self._late
        return Bank.along(stages, (draw(stage.noise, rng, size) for stage in stages), self._end, size)

    def bank(self, stream: NoiseStream, size: int) -> Bank:
        """Draws whose early stages take their noise from `stream`. Each `_REUSE` of them share their late stages."""
        batch_size = min(size // _REUSE, 2**13 if len(self._end.P) <= 8 else 2**11)  # to fit the processor's cache
        banks = []
        for _ in range(size // (batch_size * _REUSE)):
            noises = (draw(stage.noise, stream.rng, batch_size) for stage in self._late)
            late = Bank.along(self._late, noises, self._end, batch_size)
            banks += [Bank.along(self.early, stream.take(batch_size), late, batch_size) for _ in range(_REUSE)]
        return Bank.joined(banks)
