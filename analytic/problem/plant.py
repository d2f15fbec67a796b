"""A plant with its cost and noise, and its optimal gains."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.linalg import radius
from distlqr.analytic.noise import Gaussian, Joint, Noise, SteadyState, named_noise, sized
from distlqr.analytic.validation import Array

from .gains import best_offset, riccati_gain, riccati_schedule, unreachable_mode

MAX_DIMENSION = 512
MAX_SCHEDULE = 2**22  # entries in the matrices of all steps, for each matrix of the loop


class InfiniteCostError(ValueError):
    """The gain or the observer lets the discounted cost diverge."""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """The data of a `Problem`, which describes the arguments, and all that follows from them without a closed loop."""

    A: Array
    B: Array
    Q: Array
    R: Array
    gamma: float
    noise: Noise
    C: Array | None
    measurement_noise: Noise | None
    initial: Noise
    L: Array | None
    N: Array
    horizon: int | None
    Q_final: Array | None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        gamma: float,
        noise: Noise | None = None,
        *,
        C: ArrayLike | None = None,
        measurement_noise: Noise | None = None,
        initial: Noise | None = None,
        L: ArrayLike | None = None,
        N: ArrayLike | None = None,
        horizon: int | None = None,
        Q_final: ArrayLike | None = None,
    ) -> None:
        A = validation.square("A", A)
        n = validation.count("the state dimension", len(A), most=MAX_DIMENSION)
        B = validation.matrix("B", B, n)
        m = validation.count("the action dimension", B.shape[1], most=MAX_DIMENSION)

        def law(name: str, given: Noise | None, dim: int) -> Noise:
            return sized(name, Gaussian(1.0) if given is None else given, dim)

        if C is not None:
            C = validation.matrix("C", C, cols=n)
            measurement_noise = law("measurement_noise", measurement_noise, len(C))
            L = None if L is None else validation.matrix("L", L, n, len(C))
        elif measurement_noise is not None or L is not None:
            raise ValueError("measurement_noise and L need an output matrix C, and none was given")
        if horizon is not None:
            horizon = validation.count("horizon", horizon, 1, validation.MAX_HORIZON)
            size = m + (n if C is None else 2 * n)
            validation.count(f"the horizon, for a plant with {n} states,", horizon, most=MAX_SCHEDULE // size**2)
        elif Q_final is not None:
            raise ValueError("Q_final is the cost of the last state, so it needs a horizon, and none was given")
        elif np.array_equal(gamma, 1):
            raise ValueError(f"gamma must be a number in (0, 1), found {gamma}; without a discount it needs a horizon")
        vars(self).update(
            A=A,
            B=B,
            **_weights(Q, R, N, n, m),
            gamma=validation.fraction("gamma", gamma, one=horizon is not None),
            noise=law("noise", noise, n),
            C=C,
            measurement_noise=measurement_noise,
            initial=law("initial", initial, n),
            L=L,
            horizon=horizon,
            Q_final=None if Q_final is None else validation.semidefinite("Q_final", Q_final, n),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases had no cross term and no horizon."""
        vars(self).update({"N": np.zeros(state["B"].shape), "horizon": None, "Q_final": None, **state})

    def __repr__(self) -> str:
        outputs = "" if self.C is None else f", {len(self.C)} outputs"
        horizon = "" if self.horizon is None else f", horizon {self.horizon}"
        return f"<Problem: {self.state_dim} states, {self.action_dim} actions{outputs}, gamma {self.gamma}{horizon}>"

    @property
    def state_dim(self) -> int:
        """The number of states, `n`."""
        return len(self.A)

    @property
    def action_dim(self) -> int:
        """The number of actions, `m`."""
        return int(self.B.shape[1])

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A noise may be a name: it keeps the old mean and covariance."""
        for key in ("noise", "measurement_noise"):
            if isinstance(changes.get(key), str) and getattr(self, key) is not None:
                changes[key] = named_noise(changes[key], getattr(self, key))
        if not self.N.any():
            changes.setdefault("N", None)  # so that the dimensions may change
        return replace(self, **changes)

    def check_endless(self, what: str) -> None:
        """Refuse a horizon on behalf of `what`."""
        if self.horizon is not None:
            raise ValueError(f"{what} needs an endless horizon, and this problem has horizon={self.horizon}")

    def stage_cost(self, x: Array, u: Array) -> Array:
        """The cost of one step, for each row of `x` and `u`."""
        # Both are transposed, since NumPy sums over a short first axis much faster than over a short last one.
        weighted = self.Q @ x.T + 2 * self.N @ u.T if self.N.any() else self.Q @ x.T
        return np.asarray((weighted * x.T).sum(axis=0) + ((self.R @ u.T) * u.T).sum(axis=0))

    def optimal_gain(self) -> Array:
        """The Riccati gain `K = -(R + gamma B'PB)^-1 (gamma B'PA + N')`, for `u = K x`.

        With `optimal_offset()` it has the least expected cost among the policies that `closed_loop` accepts. If the
        noise has a mean and the offset is left out, another gain may do better.

        With a horizon there is a gain for each step, in an array of shape `(horizon, m, n)`.
        """
        return self._optimal_gain.copy()

    def _schedule(self, horizon: int, drift: Array) -> tuple[Array, Array]:
        final = np.zeros_like(self.Q) if self.Q_final is None else self.Q_final
        return riccati_schedule(self.A, self.B, self.Q, self.R, self.N, final, self.gamma, horizon, drift)

    @cached_property
    def _optimal_gain(self) -> Array:
        if self.horizon is not None:
            return self._schedule(self.horizon, np.zeros(self.state_dim))[0]
        root = np.sqrt(self.gamma)
        K = riccati_gain(root * self.A, root * self.B, self.Q, self.R, self.N)
        if K is None:
            mode = unreachable_mode(root * self.A, self.B)
            cause = f"B cannot move a mode of size {mode / root:.4g}" if mode else "the Riccati equation is unsolvable"
            raise ValueError(f"(A, B) cannot be stabilised: {cause}, and finite cost needs sizes below {1 / root:.4g}")
        return K

    def optimal_offset(self, L: ArrayLike | None = None) -> Array:
        """The `k` of the optimal policy `u = K x + k`. It is zero unless a noise has a mean.

        For LQG it also makes up for the bias that those means leave in the settled estimate of the observer `L`.
        A problem without `C` has no observer, and refuses `L`.

        With a horizon there is an offset for each step, and the estimate is taken to start without a bias.
        """
        K = self.optimal_gain()
        drift = self.noise.moments().mean
        offset = np.zeros(self.action_dim)
        if self.horizon is not None:
            offset = self._schedule(self.horizon, drift)[1]
        elif drift.any():
            offset += best_offset(self.A, self.B, self.Q, self.R, self.N, K, self.gamma, drift)
        if self.C is not None or L is not None:
            L = self.observer_gain(L)
            C, measurement_noise = self.output()
            error_drift = drift - L @ measurement_noise.moments().mean
            if self.horizon is not None:
                bias = np.zeros(self.state_dim)
                for t in range(self.horizon):
                    offset[t] += K[t] @ bias
                    bias = (self.A - L @ C) @ bias + error_drift
            elif error_drift.any():
                offset += K @ np.linalg.solve(np.eye(self.state_dim) - self.A + L @ C, error_drift)
        return offset

    def kalman_gain(self) -> Array:
        """The steady-state predictor gain `L`, for `x_hat' = A x_hat + B u + L (y - C x_hat)`."""
        C, measurement_noise = self.output()
        process = self.noise.moments()
        measurement = measurement_noise.moments()
        if process.no_second.any() or measurement.no_second.any():
            raise ValueError("the Kalman gain needs noise of finite covariance; give an observer gain L instead")
        K = riccati_gain(self.A.T, C.T, process.cov, measurement.cov)
        if K is None:
            mode = unreachable_mode(self.A.T, C.T)
            cause = f"C does not see a mode of size {mode:.4g}" if mode else "the Riccati equation is unsolvable"
            raise ValueError(f"(A, C) is not detectable: {cause}, so every observer leaves an error that never decays")
        return -K.T

    def observer_gain(self, L: ArrayLike | None = None) -> Array:
        """`L` checked; without it the problem's own `L`, and failing that the Kalman gain."""
        if L is not None:
            return validation.matrix("L", L, self.state_dim, len(self.output()[0]))
        return self.kalman_gain() if self.L is None else self.L

    def estimation_error(self, L: ArrayLike | None = None) -> Noise:
        """The law of `x - x_hat` once the observer has settled."""
        C, measurement_noise = self.output()
        L = self.observer_gain(L)
        A = self.A - L @ C
        if radius(A) >= 1:
            raise ValueError(f"the observer L never settles: radius(A - L C) is {radius(A):.4g}, and must be below 1")
        error = SteadyState(A, Joint(self.noise, measurement_noise).transform(np.hstack([np.eye(len(A)), -L])))
        return Gaussian(error.cov, error.mean) if error.is_gaussian else error

    def loop_state(self, x: Array) -> Array:
        """`x` as the closed loop's state. For LQG that is `[x, x - x_hat]`, and `x` alone means `x_hat = 0`."""
        alone = self.C is not None and x.shape[-1] == self.state_dim
        return np.concatenate([x, x], axis=-1) if alone else x

    def check_observer(self, L: Array) -> None:
        """Refuse an observer whose error alone makes the cost infinite."""
        size = radius(self.A - L @ self.output()[0])
        limit = self.gamma**-0.5
        if size >= limit and self.horizon is None:
            raise InfiniteCostError(
                f"the observer L has infinite cost: radius(A - L C) is {size:.4g} and must be below {limit:.4g}"
            )

    def output(self) -> tuple[Array, Noise]:
        """`C` and the measurement noise, which the problem must have."""
        if self.C is None or self.measurement_noise is None:
            raise ValueError("an observer needs an output matrix C, and this problem has none")
        return self.C, self.measurement_noise


def _weights(Q: ArrayLike, R: ArrayLike, N: ArrayLike | None, n: int, m: int) -> dict[str, Array]:
    """The checked weights of a stage cost that cannot be negative."""
    weights = {
        "Q": validation.semidefinite("Q", Q, n),
        "R": validation.semidefinite("R", R, m),
        "N": validation.matrix("N", 0.0 if N is None else N, n, m),
    }
    if N is None or not weights["N"].any():
        return weights
    joint = np.block([[weights["Q"], weights["N"]], [weights["N"].T, weights["R"]]])
    sizes = np.sqrt(np.where(np.diag(joint) > 0, np.diag(joint), np.abs(joint).max()))
    units = np.outer(sizes, sizes)
    eps = max(map(validation.precision, (Q, R, N)))
    name = "with the cross term N, the whole weight [Q N; N' R] (scaled to a unit diagonal)"
    checked = validation.semidefinite(name, joint / units, eps=eps) * units
    if eps == validation.EPS:
        return weights
    blocks = {"Q": checked[:n, :n], "R": checked[n:, n:], "N": checked[:n, n:]}
    return {key: validation.finite(key, block) for key, block in blocks.items()}
