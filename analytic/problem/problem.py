"""A linear-quadratic problem."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distlqr.analytic import validation
from distlqr.analytic.law import CVaRPolicy
from distlqr.analytic.noise import Noise
from distlqr.analytic.validation import Array

from .budget import least_cvar
from .closed_loop import ClosedLoop
from .plant import Plant
from .risk import minimise_cvar


class Problem(Plant):
    """The plant `x' = A x + B u + v` with the cost `sum_t gamma^t (x'Qx + u'Ru + 2 x'Nu)`.

    Parameters
    ----------
    A, B, Q, R
        Matrices, or scalars for multiples of the identity. `Q` and `R` may be singular.
    gamma
        The discount, in (0, 1). With a horizon it may be 1.
    noise, initial
        The laws of `v` and of the first state. Both default to N(0, I).
    C, measurement_noise
        For LQG, the output is `y = C x + s`. The law of `s` defaults to N(0, I).
    L
        The default observer gain. Without it that is `kalman_gain()`.
    N
        The cross term, by default zero. `[Q N; N' R]` must be positive semidefinite.
    horizon, Q_final
        The number of stage costs, by default endless, after which comes the cost `gamma^horizon x' Q_final x`, by
        default zero. A horizon may be up to 10,000, and up to `2^22 / (n + m)^2`, with `2 n` for LQG.
    """

    @classmethod
    def from_system(
        cls,
        system: Any,
        Q: ArrayLike,
        R: ArrayLike,
        gamma: float,
        noise: Noise | None = None,
        *,
        dt: float | None = None,
        measurement_noise: Noise | None = None,
        initial: Noise | None = None,
        N: ArrayLike | None = None,
        horizon: int | None = None,
        Q_final: ArrayLike | None = None,
    ) -> Self:
        """Build a problem from a SciPy or python-control state-space model.

        A continuous model needs `dt` and is discretised with a zero-order hold. `Q`, `R`, `N` and the noise are per
        step and are not converted. The model's `C` is used only when `measurement_noise` is given. python-control's
        `dt=None` is ambiguous: build the model with `dt=0` or `dt=True`. Matrices in float32 are checked to float32's
        rounding, and keep their rank.
        """
        if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
            raise ValueError(f"system must be a state-space model with A, B, C and D; found {type(system).__name__}")
        if dt is not None and (validation.finite("dt", dt).ndim or dt <= 0):
            raise ValueError(f"dt must be a positive number, found {dt}")
        A = system.A
        B = system.B
        if system.dt is None and hasattr(system, "isdtime"):  # to SciPy None is continuous, to python-control unknown
            advice = "build it with dt=0 if it is continuous, or with dt=True or its sampling time if it is discrete"
            if dt is None:
                raise ValueError(f"system has dt=None, so its time base is ambiguous: {advice}")
            warnings.warn(f"system has the ambiguous dt=None, and was taken for continuous: {advice}", stacklevel=2)
        if not system.dt:
            if dt is None:
                raise ValueError("system is continuous, so it needs a sampling time: pass dt")
            from scipy.signal import cont2discrete

            A, B, *_ = cont2discrete((A, B, system.C, system.D), dt)
        elif dt is not None and system.dt is not True and not np.isclose(dt, system.dt, atol=0):
            raise ValueError(f"dt is {dt}, but system is already discrete with dt = {system.dt}")
        if measurement_noise is not None and np.any(system.D):
            raise ValueError("system has a non-zero D, but the output must be y = C x + s")
        C = None if measurement_noise is None else system.C
        ending: dict[str, Any] = {"horizon": horizon, "Q_final": Q_final}
        return cls(A, B, Q, R, gamma, noise, C=C, measurement_noise=measurement_noise, initial=initial, N=N, **ending)

    def closed_loop(
        self,
        K: ArrayLike,
        L: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        action_noise: Noise | None = None,
    ) -> ClosedLoop:
        """The plant under `u = K x + offset + e`, where `e` is drawn afresh from `action_noise` at each step.

        python-control and MATLAB use `u = -K x`, so negate their gains. For a problem with `C` the gain acts on
        `x_hat`, the loop's state is `[x, x - x_hat]`, and `L` defaults to `observer_gain()`. The observer knows the
        action that was played.

        With a horizon, `K` and `offset` may each have a first axis for the steps. `L` is the same at every step.
        """
        return ClosedLoop(self, K, L, offset=offset, action_noise=action_noise)

    def risk_optimal_gain(self, x: ArrayLike | Noise, level: float, *, seed: int = 0) -> Array:
        """The linear gain that minimises `closed_loop(K).cost(x).cvar(level)`, searched from the optimal gain.

        Gaussian noise uses the exact CVaR. Other noise uses one fixed set of draws from `seed`.
        """
        self.check_endless("risk_optimal_gain")
        return minimise_cvar(
            self.closed_loop(self.optimal_gain()), x, validation.fraction("level", level, zero=True), seed
        )

    def cvar_optimal_policy(self, level: float, x0: ArrayLike | Noise, *, seed: int = 0) -> CVaRPolicy:
        """For a plant with one state: the policy with the least CVaR of the whole cost from `x0`, linear or not.

        `x0` is a state or its law. The policy carries a budget, as in `FiniteMDP.cvar_optimal_policy`. Here
        `policy.error` is an estimate and no proof: the change in `policy.cvar` from a grid half as fine, and 0.2% of
        the cost's deviation. The noise enters through a million draws from `seed`. `gamma` may be up to 0.995.
        """
        self.check_endless("cvar_optimal_policy")
        if self.state_dim > 1 or self.C is not None:
            raise ValueError(
                f"cvar_optimal_policy needs a plant with one state and no C, found {self!r}; "
                "risk_optimal_gain gives the best linear gain for any plant"
            )
        level = validation.fraction("level", level, zero=True)
        loop = self.closed_loop(self.optimal_gain(), offset=self.optimal_offset())
        start = x0 if isinstance(x0, Noise) else validation.vector("x0", x0, 1)
        return least_cvar(loop, start, level, validation.count("seed", seed))
