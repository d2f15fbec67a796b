"""A plant under a linear controller, and the law of its cost (Theorem 1 and Corollary 1)."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from distlqr.analytic import validation
from distlqr.analytic.law import Bank, Chain, CostDistribution, Stage, bordered, cost_law, with_one
from distlqr.analytic.linalg import lyapunov, radius
from distlqr.analytic.noise import Gaussian, Joint, Noise, sized
from distlqr.analytic.validation import EPS, Array

from .gains import closed_weight
from .plant import InfiniteCostError, Plant

MAX_GAMMA = 0.9999
MAX_TERMS = 100_000


class ClosedLoop:
    """`z' = A z + w` with the stage cost `z'Qz`, where `z` is `x`, or `[x, x - x_hat]` for LQG.

    Made by `Problem.closed_loop`. `A`, `Q` and `noise` are those of the loop: the paper's `A_K`, `Q_K` and `D`. They
    leave out `offset` and `action_noise`, which enter through `B` and `N`. The gain acts on `seen @ z`, which is `x`
    or the estimate `x_hat`. With a horizon, `K`, `offset`, `A` and `Q` have a first axis for the steps.
    """

    def __init__(
        self,
        problem: Plant,
        K: ArrayLike,
        L: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        action_noise: Noise | None = None,
    ) -> None:
        n, m = problem.B.shape
        self.problem = problem
        self.gamma = problem.gamma
        self.K = _for_each_step("K", K, (m, n), problem.horizon)
        self.L = None if problem.C is None and L is None else problem.observer_gain(L)
        self.offset = _for_each_step("offset", 0.0 if offset is None else offset, (m,), problem.horizon)
        self.action_noise = None if action_noise is None else sized("action_noise", action_noise, m)
        if problem.horizon is None:
            self._check_finite_cost()
        # The plant in the loop's coordinates, with the action still free.
        if self.L is None:
            self._A = problem.A
            self.B = problem.B
            self._Q = problem.Q
            self.N = problem.N
            self.seen = np.eye(n)
            self.noise = problem.noise
        else:
            C, measurement_noise = problem.output()
            self._A = block_diag(problem.A, problem.A - self.L @ C)
            self.B = np.vstack([problem.B, 0 * problem.B])
            self._Q = block_diag(problem.Q, 0 * problem.Q)
            self.N = np.vstack([problem.N, 0 * problem.N])
            self.seen = np.hstack([np.eye(n), -np.eye(n)])
            F = np.block([[np.eye(n), 0 * self.L], [np.eye(n), -self.L]])
            self.noise = Joint(problem.noise, measurement_noise).transform(F)
        gain = self.K @ self.seen
        self.A: Array = self._A + self.B @ gain
        self.Q: Array = closed_weight(self._Q, problem.R, self.N, gain)
        self.dim = len(self._A)

    def __getstate__(self) -> dict[str, Any]:
        """The arguments alone, since the cached stages hold functions that cannot be pickled."""
        return {name: getattr(self, name) for name in ("problem", "K", "L", "offset", "action_noise")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Derive the matrices again, since earlier releases stored them under other names."""
        policy: dict[str, Any] = {name: state.get(name) for name in ("offset", "action_noise")}
        vars(self).update(vars(ClosedLoop(state["problem"], state["K"], state["L"], **policy)))

    @property
    def is_linear(self) -> bool:
        """Whether the policy is plainly `u = K x`, as in the paper."""
        return self.action_noise is None and not self.offset.any()

    @cached_property
    def P(self) -> Array:
        """The solution of `P = Q + gamma A'PA`."""
        self.problem.check_endless("the stationary P")
        return lyapunov(self.A, self.Q, self.gamma)

    def cost(
        self,
        x: ArrayLike | Noise,
        u: ArrayLike | None = None,
        *,
        terms: int | None = None,
        tol: float | None = None,
        seed: int = 0,
    ) -> CostDistribution:
        """The law of the discounted cost from `x`.

        Parameters
        ----------
        x
            A state, a batch of shape `(S, n)`, or a `Noise` for a random first state.
        u
            The first action, or one for each state. It is played exactly, and the policy takes over after it.
        terms
            The number of noise vectors, as in the paper's `G_N`. By default all of them. Action noise stops with
            them, and the offset goes on. A problem with a horizon refuses it.
        tol
            The CDF error to stay within: by default 1e-9 for Gaussian noise and 1e-3 for any other.
            If it is missed, an `AccuracyWarning` says so and the law's `error` holds what was reached.
        seed
            Seeds the draws for noise that is not Gaussian.
        """
        return cost_law(*self.chain(x, u, terms), tol, seed)

    def cost_given_estimate(
        self,
        x_hat: ArrayLike,
        u: ArrayLike | None = None,
        *,
        error: Noise | None = None,
        tol: float | None = None,
        seed: int = 0,
    ) -> CostDistribution:
        """The law of the cost for a controller that knows only `x_hat`.

        The first state is `x_hat + e`, with `e` drawn from `error` independently of `x_hat`. By default
        that is the observer's steady-state error.
        """
        n = self.problem.output()[0].shape[1]  # `output` refuses a problem without an observer
        x_hat = validation.points("x_hat", x_hat, n)
        error = self.problem.estimation_error(self.L) if error is None else sized("error", error, n)
        spread = error.transform(np.vstack([np.eye(n), np.eye(n)]))
        return cost_law(*self.chain(np.concatenate([x_hat, 0 * x_hat], axis=-1), u, None, spread), tol, seed)

    def moments(self, x: ArrayLike | Noise, u: ArrayLike | None = None) -> tuple[Array, Array]:
        """The exact mean and variance of `cost(x, u)`, without the work of building its law."""
        chain, start = self.chain(x, u, None)
        mean, var = chain.mean_and_var(start)
        return mean[()], var[()]

    def path_cost(self, x: ArrayLike, disturbances: ArrayLike) -> Array:
        """Theorem 1's `G_N(x)` on given noise vectors, of shape `(N, n)` or `(paths, N, n)`.

        With a horizon, `N` must be that horizon.
        """
        w = validation.finite("disturbances", disturbances)
        if w.ndim not in (2, 3) or w.shape[-1] != self.dim:
            raise ValueError(f"disturbances must have shape ([paths,] N, {self.dim}), found {w.shape}")
        if self.action_noise is not None:
            raise ValueError("path_cost needs a loop without action_noise, whose path the disturbances alone fix")
        steps = w.shape[-2]
        if self.problem.horizon not in (None, steps):
            raise ValueError(
                f"disturbances must have a row for each of the {self.problem.horizon} steps, found {steps}"
            )
        chain, start = self.chain(x, None, None if self.problem.horizon else steps)
        paths = w.reshape(-1, *w.shape[-2:]) @ np.eye(self.dim, len(chain.body.A))
        end = Bank.certain(bordered(chain.terminal))
        bank = Bank.along(chain.head or [chain.body] * steps, iter(paths.swapaxes(0, 1)), end, len(paths))
        return bank.costs(start).reshape(start.shape[:-1] + w.shape[:-2])

    def states(self, x: ArrayLike) -> Array:
        """`x` as a checked state, or batch of states, of this loop."""
        return validation.points("x", x, self.dim, "" if self.L is None else " (the LQG state is [x, x - x_hat])")

    def chain(
        self, x: ArrayLike | Noise, u: ArrayLike | None, terms: int | None, spread: Noise | None = None
    ) -> tuple[Chain, Array]:
        """The stages of `cost(x, u, terms=terms)` and their first state. `spread` is added to `x` at random."""
        horizon = self.problem.horizon
        if self.gamma > MAX_GAMMA and horizon is None:
            raise ValueError(f"gamma is {self.gamma}, past the limit of {MAX_GAMMA} for exact laws")
        if terms is not None:
            self.problem.check_endless("terms")
            terms = validation.count("terms", terms, most=MAX_TERMS)
        if isinstance(x, Noise):
            spread = sized("x" if self.L is None else "the LQG state [x, x - x_hat]", x, self.dim)
            x = np.zeros(self.dim)
        start = self.states(x)
        head: list[Stage] = []
        if u is not None:
            start = _paired(start, validation.points("u", u, self.problem.action_dim))
            head.append(self._given_action(noisy=terms != 0))
            if terms:  # the first step has used one noise vector
                terms -= 1
        elif self.action_noise is not None:
            head.append(self._first_action_noise(self.action_noise))
        if self.offset.any():
            start = with_one(start)
        if spread is not None:
            identity = np.eye(start.shape[-1])
            head.insert(0, Stage(identity, 0 * identity, 1.0, spread.transform(identity[:, : self.dim])))
        if horizon is not None:
            steps = self._stages if u is None else self._stages[1:]
            return Chain((*head, *steps), self._body, 0, self._terminal), start
        chain = Chain(tuple(head), self._body, terms, self._terminal)
        if terms and terms > 2 * chain.steps_to(EPS):  # the rest is far below rounding
            chain = Chain(chain.head, chain.body, None, chain.terminal)
        return chain, start

    # Action noise enters the stage cost and the next state together, so it is not just more process noise. The chain's
    # state is `[z, 1, e]`: the 1 if there is an offset, and `e`, drawn one step ahead, if there is action noise.

    @property
    def _ones(self) -> int:
        """How many constant coordinates the chain's state has: 1 with an offset, and otherwise 0."""
        return int(self.offset.any())

    @cached_property
    def _stages(self) -> list[Stage]:
        """A stage for each step of the horizon, or the one that is repeated for ever."""
        noise = self.noise
        if not self.is_linear:
            noise = noise if self.action_noise is None else Joint(noise, self.action_noise)
            noise = noise.transform(np.delete(np.eye(noise.dim + self._ones), [self.dim] * self._ones, axis=1))
        if self.problem.horizon is None:
            return [Stage(*self._matrices(self.K, self.offset), self.gamma, noise)]
        steps = list(map(self._matrices, self.K, self.offset))
        first = Stage(*steps[0], self.gamma, noise)
        return [first.with_matrices(A, Q) for A, Q in steps]

    @property
    def _body(self) -> Stage:
        return self._stages[-1]

    def _matrices(self, K: Array, offset: Array) -> tuple[Array, Array]:
        """The dynamics and the weight of one step, on the chain's state."""
        additions = [offset[:, None]] if self._ones else []
        if self.action_noise is not None:
            additions.append(np.eye(self.problem.action_dim))
        gain = np.hstack([K @ self.seen, *additions])
        size = gain.shape[1]
        embedding = np.eye(size, self.dim)
        A = embedding @ (self._A @ embedding.T + self.B @ gain)
        if self._ones:
            A[self.dim, self.dim] = 1
        Q = closed_weight(embedding @ self._Q @ embedding.T, self.problem.R, embedding @ self.N, gain)
        return A, Q

    @cached_property
    def _terminal(self) -> Array:
        """The form of the final cost, or of the cost once all noise has stopped. In neither has `e` any weight."""
        if self.problem.horizon is not None:
            x = np.eye(self.problem.state_dim, len(self._body.A))
            return 0 * x.T @ x if self.problem.Q_final is None else x.T @ self.problem.Q_final @ x
        if self.is_linear:
            return self.P
        counted = np.arange(len(self._body.A)) < self.dim + self._ones
        return np.asarray(lyapunov(self._body.A, self._body.Q, self.gamma) * np.outer(counted, counted))

    def _given_action(self, noisy: bool) -> Stage:
        """From `[z, u, 1]` to the chain's state."""
        size = len(self._body.A)
        one = np.eye(self._ones)
        A = block_diag(np.hstack([self._A, self.B]), one)
        Q = block_diag(np.block([[self._Q, self.N], [self.N.T, self.problem.R]]), 0 * one)
        noise = self._body.noise if noisy else Gaussian(np.zeros((size, size)))
        return Stage(np.eye(size, len(A)) @ A, Q, self.gamma, noise)

    def _first_action_noise(self, action_noise: Noise) -> Stage:
        """From `[z, 1]` to the chain's state, at no cost."""
        identity = np.eye(len(self._body.A))
        known = self.dim + self._ones
        return Stage(identity[:, :known], np.zeros((known, known)), 1.0, action_noise.transform(identity[:, known:]))

    def _check_finite_cost(self) -> None:
        limit = self.gamma**-0.5
        size = radius(self.problem.A + self.problem.B @ self.K)
        if size >= limit:
            flipped = radius(self.problem.A - self.problem.B @ self.K) < limit
            raise InfiniteCostError(
                f"the gain K has infinite cost: radius(A + B K) is {size:.4g} and must be below {limit:.4g}"
                + ("; -K works: the convention here is u = K x, not u = -K x" if flipped else "")
            )
        if self.L is not None:
            self.problem.check_observer(self.L)


def _for_each_step(name: str, value: ArrayLike, shape: tuple[int, ...], horizon: int | None) -> Array:
    """A checked vector or matrix. With a horizon it is one for each step, where a single one is repeated."""
    array = validation.finite(name, value)
    if horizon is not None and array.ndim > len(shape):
        if array.shape != (horizon, *shape):
            raise ValueError(f"{name} must have shape {shape}, or {(horizon, *shape)} by step; found {array.shape}")
        return array
    array = validation.matrix(name, value, *shape) if len(shape) == 2 else validation.vector(name, value, *shape)
    return array if horizon is None else np.broadcast_to(array, (horizon, *shape))


def _paired(x: Array, u: Array) -> Array:
    """`[x, u]` for each state. A single state or action is repeated."""
    if x.ndim == u.ndim == 2 and len(x) != len(u) and 1 not in (len(x), len(u)):
        raise ValueError(f"u must be one action or one for each of the {len(x)} states, found {len(u)}")
    batch = np.broadcast_shapes(x.shape[:-1], u.shape[:-1])
    return np.concatenate([np.broadcast_to(part, (*batch, part.shape[-1])) for part in (x, u)], axis=-1)
