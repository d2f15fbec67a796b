"""The cumulant generating function of a chain with Gaussian noise, by complex Riccati steps.

`log E exp(s G(x)) = s x'Px + x'D(s)x`, where `P` gives the cost with the noise at its mean and `x` ends in 1. Keeping
`s P` out of `D` keeps the result accurate for large states. A sweep is one backward pass through the stages. It starts
where a Taylor series of order 24 is exact to rounding, and each further state costs `O(n^2)` for each frequency.
"""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from distlqr.analytic.law.chain import Chain, Stage
from distlqr.analytic.law.progress import tell
from distlqr.analytic.linalg import lyapunov
from distlqr.analytic.validation import Array

from .riccati_step import real_times, riccati_step

_ORDER = 24  # of the Taylor series that starts an endless chain
_STEPS_AT_ONCE = 32
_REACH = 0.3  # the share of the radius of convergence in which the series is used: 0.3^23 of the variance is lost
_BLOCK = 2**15  # matrix entries swept at once, to stay in the processor's cache


class GeneratingFunction:
    """Computes `D(s)` for many `s` at once. It does not depend on the state."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._unit = float(chain.body.noise_term(chain.last.base)[-1, -1]) * chain.body.discount
        self._series = np.zeros((*chain.last.base.shape, _ORDER))
        self._reach = np.inf
        if chain.terms is None and self._unit > 0:
            self._series, self._reach = _taylor(chain.body, chain.last.base / self._unit)

    def __call__(self, s: Array, states: Array | None = None) -> tuple[Array, Array]:
        """For each `s`, `D` as a column or `x'Dx` for each of `states`; and whether all pivots had positive real parts.

        For real `s`, the second result says that `E exp(s G)` is finite.
        """
        order = np.argsort(np.abs(s))
        blocks = np.array_split(order, min(len(s), 1 + len(s) * self.chain.last.base.size // _BLOCK))
        size = self.chain.forms.base.size if states is None else len(states)
        columns = np.empty((size, len(s)), complex)
        valid = np.empty(len(s), bool)
        done = 0
        with np.errstate(all="ignore"):
            for block in blocks:
                D, valid[block] = self._sweep(s[block])
                columns[:, block] = D.reshape(-1, len(block)) if states is None else _forms(states, D)
                done += len(block)
                tell("Riccati sweeps", done, len(s))
        return columns, valid

    def outwards(self, first: complex, spacing: float, states: Array) -> Iterator[tuple[complex, Array]]:
        """Points `s` on the ray from the small `first`, at most `spacing` apart in log, and `x'D(s)x` for each state.

        For an endless chain. The sweep to `s` passes through `gamma s`, so each point continues an earlier one's sweep.
        """
        P = self.chain.last.base
        decay = -np.log(self.chain.body.discount)
        lanes = int(np.ceil(decay / spacing))  # interleaved sweeps, where one stage moves `s` by more than `spacing`
        stride = max(1, int(spacing / decay))  # stages for each point, where it moves `s` by less
        earlier: deque[Array] = deque(maxlen=lanes)
        for k in itertools.count():
            s = np.array([first * np.exp(k * decay * stride / lanes)])
            body_s = s * self._head_discount
            if abs(body_s[0]) * self._unit <= self._reach:
                D = self._from_series(body_s)
            else:
                D = earlier[0] if len(earlier) == lanes else self._from_series(body_s * np.exp(-decay * stride))
                D, _ = self._back_through([self.chain.body] * stride, D.copy(), P, body_s)
            earlier.append(D)
            D, _ = self._back_through(list(reversed(self.chain.head)), D.copy(), P, s)
            yield s[0], _forms(states, D)[:, 0]

    @property
    def _head_discount(self) -> float:
        """The discount on the first body stage."""
        return float(np.prod([stage.discount for stage in self.chain.head]))

    def _from_series(self, s: Array) -> Array:
        powers = np.cumprod(np.broadcast_to(s * self._unit, (_ORDER, len(s))), axis=0)
        return real_times(self._series.reshape(-1, _ORDER), powers).reshape(*self._series.shape[:2], len(s))

    def _sweep(self, s: Array) -> tuple[Array, Array]:
        P = self.chain.last.base
        terms = self.chain.terms
        if terms is None:  # go back far enough for the discounted `s` to be within the series' reach
            gamma = self.chain.body.discount
            excess = np.abs(s).max() * self._head_discount * self._unit / self._reach
            terms = int(np.ceil(np.log(max(excess, 1)) / -np.log(gamma)))
            D = self._from_series(s * (self._head_discount * gamma**terms))
        else:
            D = np.zeros((*P.shape, len(s)), complex)
        return self._back_through(list(self.chain.backwards(terms)), D, P, s)

    def _back_through(self, stages: list[Stage], D: Array, P: Array, s: Array) -> tuple[Array, Array]:
        """From `D` and `P` at the far end of `stages`, which run backwards, to `D(s)` at the near end."""
        discounts = np.cumprod([stage.discount for stage in reversed(stages)])[::-1]
        log_det = np.zeros(len(s), complex)
        least_pivot = np.ones(len(s))
        for start in range(0, len(stages), _STEPS_AT_ONCE):
            pivot_list = [np.ones(len(s), complex)]
            for stage, discount in zip(stages[start : start + _STEPS_AT_ONCE], discounts[start:], strict=False):
                D = riccati_step(stage, D, P, s * discount, pivot_list)
                if stage is not self.chain.body or self.chain.terms is not None:  # otherwise P is stationary
                    P = stage.back(P)
            # Each pivot stays in one half-plane, so its principal log is right; the log of their product is not.
            pivots = np.array(pivot_list)
            log_det += np.log(np.abs(pivots)).sum(axis=0) + 1j * np.arctan2(pivots.imag, pivots.real).sum(axis=0)
            least_pivot = np.minimum(least_pivot, pivots.real.min(axis=0))
        D[-1, -1] -= log_det / 2
        return D, least_pivot > 0


def _forms(x: Array, D: Array) -> Array:
    """`x'Dx`, with a row for each state and a column for each `s`."""
    return np.asarray(np.einsum("si,sik->sk", x, real_times(x, D.reshape(len(D), -1)).reshape(len(x), len(D), -1)))


def _taylor(stage: Stage, P: Array) -> tuple[Array, float]:
    """The coefficients of `s, s^2, ...` in the stationary `D`, and the `|s|` up to which they suffice.

    With `N(s) = M(gamma s)` and `T = N + 2 N cov T`, the fixed point `M = s Q + A'TA` gives one Lyapunov
    equation for each power of `s`.
    """
    gamma = stage.discount
    A = stage.drift
    cov = stage.moments.cov
    series = np.zeros((*P.shape, _ORDER))
    N, T = np.zeros((2, _ORDER + 1, *P.shape))
    for k in range(1, _ORDER + 1):
        products = 2 * N[1:k] @ cov @ T[k - 1 : 0 : -1]
        mixed = products.sum(axis=0)
        M = P if k == 1 else lyapunov(A, A.T @ mixed @ A, gamma**k)
        N[k] = gamma**k * M
        T[k] = N[k] + mixed
        trace = (N[k] * cov).sum() + np.einsum("j,jab,ab", np.arange(1, k), products, cov) / k
        constant = trace / (1 - gamma**k)
        series[..., k - 1] = M if k > 1 else 0
        series[-1, -1, k - 1] += constant
    # The last constant is sum (2 lambda)^k / 2k over the cost's eigenvalues, which bounds the largest of them.
    return series, _REACH / max(2 * _ORDER * constant, 1e-300) ** (1 / _ORDER)
