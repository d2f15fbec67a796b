"""The random cost as a chain of linear-quadratic stages, with its exact mean, variance and least value.

Every cost of the package has this one form: a given first action or a random first state is just an extra
stage in front. A 1 is appended to each state, so that the same matrices also hold noise means and constants.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import repeat
from typing import NamedTuple

import numpy as np

from distlqr.analytic.linalg import factor, lyapunov, quadratic, radius, rounding, sees
from distlqr.analytic.noise import Moments, Noise
from distlqr.analytic.validation import EPS, Array


def bordered(M: Array) -> Array:
    """`M` with a zero row and column for the trailing 1."""
    result = np.zeros((M.shape[0] + 1, M.shape[1] + 1))
    result[:-1, :-1] = M
    return result


def with_one(x: Array) -> Array:
    """Each row of `x` with a 1 appended."""
    return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)


@dataclass(frozen=True, eq=False)
class Stage:
    """`G(x) = x'Qx + discount * G_next(A x + noise)`."""

    A: Array
    Q: Array
    discount: float
    noise: Noise

    @cached_property
    def moments(self) -> Moments:
        """The noise's moments, with a zero coordinate for the trailing 1."""
        return self.noise.moments().transform(np.eye(len(self.A) + 1, len(self.A)))

    @cached_property
    def drift(self) -> Array:
        """The step's mean, as a matrix on states with a trailing 1."""
        A = bordered(self.A)
        A[:, -1] = self.moments.mean
        A[-1, -1] = 1
        return A

    @cached_property
    def weight(self) -> Array:
        return bordered(self.Q)

    @cached_property
    def root(self) -> Array:
        """Independent directions of the noise, as columns."""
        return factor(self.moments.cov)

    def with_matrices(self, A: Array, Q: Array) -> "Stage":
        """Another stage with this noise. They share its moments, which may be as large as a log of samples."""
        stage = replace(self, A=A, Q=Q)
        vars(stage).update(moments=self.moments, root=self.root)
        return stage

    def back(self, P: Array) -> Array:
        """One Bellman backup of the form `P`, with the noise held at its mean."""
        return np.asarray(self.weight + self.discount * (self.drift.T @ P @ self.drift))

    def noise_term(self, M: Array) -> Array:
        """`tr(M cov)` as a constant form: what the centred noise adds to the expectation of the form `M`."""
        constant = np.zeros_like(self.weight)
        constant[-1, -1] = (M * self.moments.cov).sum()
        return constant

    def variance_back(self, V: Array, W: Array) -> Array:
        """The variance one stage earlier, from the next stage's mean `V` and variance `W` (law of total variance)."""
        cov = self.moments.cov
        third, fourth = self.moments.cumulants(V)
        form = W + 4 * V @ cov @ V
        form[-1] += 2 * V @ third
        form[:, -1] += 2 * V @ third
        form[-1, -1] += 2 * np.trace(V @ cov @ V @ cov) + fourth
        return np.asarray(self.discount**2 * (self.drift.T @ form @ self.drift + self.noise_term(W)))


@dataclass(frozen=True)
class Forms:
    """Quadratic forms of the first state: the cost with the noise at its mean, the mean and the variance."""

    base: Array
    mean: Array
    var: Array
    finite_mean: bool = True
    finite_var: bool = True

    def back(self, stage: Stage) -> "Forms":
        """The forms one stage earlier."""
        return Forms(
            base=stage.back(self.base),
            mean=stage.back(self.mean) + stage.discount * stage.noise_term(self.mean),
            var=stage.variance_back(self.mean, self.var),
            finite_mean=self.finite_mean and not sees(self.base, stage.moments.no_second).any(),
            finite_var=self.finite_var and not sees(self.base, stage.moments.no_fourth).any(),
        )


class LeastCost(NamedTuple):
    """The form of the least cost that unbounded noise can reach, and how many directions of noise affect the cost.

    An endless chain has either no such direction or infinitely many; its count is then only a lower limit.
    """

    form: Array
    directions: int


@dataclass(frozen=True, eq=False)
class Chain:
    """The `head` stages, then `body` repeated `terms` times and the cost `x' terminal x`; or `body` for ever.

    A finite horizon has all its stages in `head`, and `terms = 0`.
    """

    head: tuple[Stage, ...]
    body: Stage
    terms: int | None
    terminal: Array

    @cached_property
    def rate(self) -> float:
        """The factor by which late stages' share of the cost shrinks with each step."""
        return self.body.discount * max(1.0, radius(self.body.A) ** 2)

    def steps_to(self, share: float) -> int:
        """About how many body stages leave no more than `share` of the cost."""
        return len(self.body.A) + int(np.log(share) / np.log(self.rate))

    def backwards(self, terms: int) -> Iterator[Stage]:
        """The stages from last to first, with `terms` copies of the body."""
        yield from repeat(self.body, terms)
        yield from reversed(self.head)

    @cached_property
    def last(self) -> Forms:
        """The forms at the far end: the terminal cost's, or the stationary ones of an endless chain."""
        body = self.body
        gamma = body.discount
        zero = np.zeros_like(body.weight)
        if self.terms is not None:
            return Forms(base=bordered(self.terminal), mean=bordered(self.terminal), var=zero)
        P = lyapunov(body.drift, body.weight, gamma)
        V = P + gamma / (1 - gamma) * body.noise_term(P)
        W = lyapunov(body.drift, body.variance_back(V, zero), gamma**2)
        return Forms(
            base=P,
            mean=V,
            var=W + gamma**2 / (1 - gamma**2) * body.noise_term(W),
            finite_mean=not sees(P, body.moments.no_second).any(),
            finite_var=not sees(P, body.moments.no_fourth).any(),
        )

    @cached_property
    def forms(self) -> Forms:
        """The forms at the first stage."""
        return reduce(Forms.back, self.backwards(self.terms or 0), self.last)

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        """The distinct stages that the cost passes through."""
        return self.head if self.terms == 0 else (*self.head, self.body)

    @property
    def is_gaussian(self) -> bool:
        return all(stage.noise.is_gaussian for stage in self.stages)

    def mean_and_var(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore", invalid="ignore"):
            mean = np.maximum(quadratic(with_one(x), self.forms.mean), 0)
            var = np.maximum(quadratic(with_one(x), self.forms.var), 0)
        if not (np.isfinite(mean).all() and np.isfinite(var).all()):
            raise ValueError(
                "the cost's variance overflows float64; use smaller units for x, Q and R, or a stabler loop"
            )
        return np.where(self.forms.finite_mean, mean, np.inf), np.where(self.forms.finite_var, var, np.inf)

    @cached_property
    def least(self) -> LeastCost:
        """The least cost, by a Riccati recursion in which the noise is the control."""
        least = base = self.last.base
        directions = 0

        def step(stage: Stage) -> None:
            nonlocal least, base, directions
            # Minimising along a direction `f` of noise subtracts `v v'`. Subtracting them all at once is much faster.
            updates = np.empty((stage.root.shape[1], len(least)))
            count = 0
            for f, row, threshold in zip(stage.root.T, stage.root.T @ least, rounding(base, stage.root), strict=True):
                v = row - (updates[:count] @ f) @ updates[:count]
                if v @ f > threshold:
                    updates[count] = v / np.sqrt(v @ f)
                    count += 1
            least = stage.back(least - updates[:count].T @ updates[:count])
            base = stage.back(base)
            directions += count

        for t in range(self.steps_to(EPS) if self.terms is None else self.terms):
            previous = least
            step(self.body)
            if self.terms is None and t > 0 and (np.abs(least - previous) <= 4 * EPS * np.abs(base).max()).all():
                break
        for stage in reversed(self.head):
            step(stage)
        return LeastCost(least, directions)

    def jittered(self) -> "Chain":
        """The chain with its dynamics moved by one rounding error, to measure how much rounding matters."""

        def moved(stage: Stage) -> Stage:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], stage.A.shape)
            return stage.with_matrices(np.where(stage.A == 0, 0, np.nextafter(stage.A, signs * np.inf)), stage.Q)

        if self.terms == 0:
            return replace(self, head=tuple(map(moved, self.head)))
        return replace(self, body=moved(self.body))
