"""Draws of Theorem 1's `G(x) = x'Px + 2 x'l + s`. One draw of `(l, s)` serves every state."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain as concatenated

import numpy as np

from .chain import Chain, Stage
from .linalg import quadratic
from .noise import draw
from .validation import Array

_SOBOL_DIMENSIONS = 48  # later noise vectors matter too little to repay quasi-random points
_SOBOL_BITS = 30


@dataclass(frozen=True)
class Bank:
    """`P`, and draws of `l` with shape `(n, draws)` and of `s` with shape `(draws,)`."""

    P: Array
    l: Array
    s: Array

    @classmethod
    def along(cls, stages: Sequence[Stage], noises: Iterable[Array], terminal: Array, size: int) -> "Bank":
        """Run `stages` on one array of shape `(size, n)` each, and end with the cost `x' terminal x`.

        The state is `transition @ x + response`. Both carry the square root of the discount so far, so an
        unstable loop of finite cost never overflows.
        """
        n = len(stages[0].Q if stages else terminal)
        transition, response, scale = np.eye(n), np.zeros((n, size)), 1.0
        P, l, s = np.zeros((n, n)), np.zeros((n, size)), np.zeros(size)

        def charge(Q: Array) -> None:
            nonlocal P, l, s
            weighted = Q @ response
            P += transition.T @ Q @ transition
            l += transition.T @ weighted
            s += np.einsum("ij,ij->j", weighted, response)

        for stage, w in zip(stages, noises, strict=False):
            charge(stage.Q)
            root = np.sqrt(stage.discount)
            scale *= root
            transition, response = (root * stage.A) @ transition, (root * stage.A) @ response
            response += scale * w.T
            if np.abs(transition).max() < 1e-100:  # subnormal numbers are slow
                transition = 0 * transition
        charge(terminal)
        return cls(P, l, s)

    @classmethod
    def joined(cls, banks: Sequence["Bank"]) -> "Bank":
        return cls(banks[0].P, np.hstack([bank.l for bank in banks]), np.concatenate([bank.s for bank in banks]))

    def costs(self, x: Array) -> Array:
        """The cost of every draw, with shape `(..., draws)` for `x` of shape `(..., n)`."""
        costs: Array = (2 * x) @ self.l
        costs += self.s
        costs += quadratic(x, self.P)[..., None]
        return costs


class NoiseStream:
    """Successive batches of noise sequences: scrambled Sobol points for the first stages, plain draws after."""

    def __init__(self, stages: Sequence[Stage], rng: np.random.Generator, quasi: bool = True) -> None:
        self._stages, self._rng = stages, rng
        widths = np.array([stage.noise._uniforms if quasi else 0 for stage in stages[:_SOBOL_DIMENSIONS]], int)
        self._widths = np.where(np.cumsum(widths) <= _SOBOL_DIMENSIONS, widths, 0)
        self.quasi = bool(self._widths.any())
        if self.quasi:
            from scipy.stats import qmc  # slow to import, and Gaussian laws never need it

            self._sobol = qmc.Sobol(int(self._widths.sum()), bits=_SOBOL_BITS, rng=rng)

    def take(self, size: int) -> Iterator[Array]:
        """One array of shape `(size, n)` for each stage."""
        blocks: list[Array] = []
        if self.quasi:
            u = np.add(self._sobol.random(size).T, 0.5 ** (_SOBOL_BITS + 1), order="C")
            blocks = np.split(u, np.cumsum(self._widths)[:-1])
        for t, stage in enumerate(self._stages):
            if t < len(blocks) and len(blocks[t]):
                yield stage.noise._from_uniform(blocks[t].T)
            else:
                yield draw(stage.noise, self._rng, size)


class Simulator:
    """Draws a chain's cost. An endless chain stops after `horizon` body stages, and the rest is its mean."""

    def __init__(self, chain: Chain, horizon: int) -> None:
        self.stages = [*chain.head, *[chain.body] * horizon]
        self._terminal, self._rest = chain.terminal, None
        if chain.terms is None:
            # The mean from there on is x'Px + 2 b'x + c: P with the state shifted, plus a constant.
            V = chain.last.mean
            shift = np.linalg.lstsq(V[:-1, :-1], V[:-1, -1])[0]
            discount = np.prod([stage.discount for stage in self.stages])
            self._terminal, self._rest = V[:-1, :-1], (shift, discount * (V[-1, -1] - shift @ V[:-1, -1]))

    def bank(self, stream: NoiseStream, size: int) -> Bank:
        """`size` draws, made in pieces that stay in the processor's cache."""
        piece = min(size, 2**13 if len(self._terminal) <= 8 else 2**11)
        return Bank.joined([self._piece(stream.take(piece), piece) for _ in range(size // piece)])

    def _piece(self, noises: Iterator[Array], size: int) -> Bank:
        if self._rest is None:
            return Bank.along(self.stages, noises, self._terminal, size)
        shift, constant = self._rest
        last = Stage(np.eye(len(shift)), 0 * self._terminal, 1.0, self.stages[-1].noise)
        bank = Bank.along([*self.stages, last], concatenated(noises, [shift[None]]), self._terminal, size)
        return Bank(bank.P, bank.l, bank.s + constant)
