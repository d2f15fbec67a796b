"""The first four moments of a noise, in the form that quadratic costs need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from distlqr.analytic.validation import Array

Cumulants = Callable[[Array], tuple[Array, float]]


@dataclass(frozen=True)
class Moments:
    """Moments of a noise whose centred part is `w`.

    Attributes
    ----------
    mean, cov
        Along directions without a variance they hold finite stand-ins.
    cumulants
        Maps a symmetric `P` to `E[w (w'Pw)]` and `Var(w'Pw) - 2 tr(P cov P cov)`. Both vanish for a Gaussian
        and add over independent parts, and no fourth-order tensor is ever formed.
    no_second, no_fourth
        Columns are the directions in which that moment is infinite.
    exact
        False when the figures are estimates from draws.
    """

    mean: Array
    cov: Array
    cumulants: Cumulants
    no_second: Array
    no_fourth: Array
    exact: bool = True

    @classmethod
    def light_tailed(cls, mean: Array, cov: Array, cumulants: Cumulants | None = None) -> "Moments":
        none = np.zeros((len(mean), 0))
        return cls(mean, cov, cumulants or (lambda P: (np.zeros(len(mean)), 0.0)), none, none)

    @classmethod
    def independent(cls, mean: Array, var: Array, skew: Array | float, kurtosis: Array | float) -> "Moments":
        """Independent coordinates, from their skew and excess kurtosis. Infinite moments are inf or NaN."""
        no_second = ~np.isfinite(var)
        no_fourth = no_second | ~np.isfinite(kurtosis)
        var = np.where(no_second, 1.0, var)
        third = np.where(no_fourth, 0.0, skew) * var**1.5
        fourth = np.where(no_fourth, 0.0, kurtosis) * var**2
        axes = np.eye(len(var))
        return cls(
            np.where(np.isfinite(mean), mean, 0.0),
            np.diag(var),
            lambda P: (third * np.diag(P), float(fourth @ np.diag(P) ** 2)),
            axes[:, no_second],
            axes[:, no_fourth & (var > 0)],
        )

    @classmethod
    def mixture(cls, weights: Array, means: Array, covs: Array | None = None) -> "Moments":
        """A mixture of Gaussians, or of points when `covs` is None."""
        mean = means[0] + weights @ (means - means[0])
        centres = means - mean
        cov = (centres.T * weights) @ centres + (0 if covs is None else np.tensordot(weights, covs, 1))

        def cumulants(P: Array) -> tuple[Array, float]:
            Pc = centres @ P
            form = (Pc * centres).sum(axis=1)  # the mean of `w'Pw` in each component
            third = np.zeros(len(mean))
            within = 0.0  # the variance of `w'Pw` within components
            if covs is not None:
                cov_P = covs @ P
                cov_Pc = np.einsum("kij,kj->ki", covs, Pc)
                form = form + np.einsum("kii->k", cov_P)
                third = 2 * weights @ cov_Pc
                within = weights @ (2 * np.einsum("kij,kji->k", cov_P, cov_P) + 4 * (cov_Pc * Pc).sum(axis=1))
            variance = within + weights @ (form - weights @ form) ** 2
            return third + (weights * form) @ centres, float(variance - 2 * np.trace(P @ cov @ P @ cov))

        return cls.light_tailed(mean, cov, cumulants)

    @classmethod
    def stack(cls, parts: Sequence["Moments"]) -> "Moments":
        """The moments of independent vectors, concatenated."""
        edges = np.cumsum([0, *(len(part.mean) for part in parts)])

        def cumulants(P: Array) -> tuple[Array, float]:
            each = [part.cumulants(P[a:b, a:b]) for part, a, b in zip(parts, edges, edges[1:], strict=False)]
            return np.concatenate([third for third, _ in each]), sum(fourth for _, fourth in each)

        return cls(
            np.concatenate([part.mean for part in parts]),
            block_diag(*(part.cov for part in parts)),
            cumulants,
            block_diag(*(part.no_second for part in parts)),
            block_diag(*(part.no_fourth for part in parts)),
            all(part.exact for part in parts),
        )

    def transform(self, G: Array, shift: Array | float = 0.0) -> "Moments":
        def cumulants(P: Array) -> tuple[Array, float]:
            third, fourth = self.cumulants(G.T @ P @ G)
            return G @ third, fourth

        return Moments(
            mean=G @ self.mean + shift,
            cov=G @ self.cov @ G.T,
            cumulants=cumulants,
            no_second=G @ self.no_second,
            no_fourth=G @ self.no_fourth,
            exact=self.exact,
        )

    def centred(self) -> bool:
        """Whether the mean is zero, as far as rounding or the draws can tell."""
        return bool((np.abs(self.mean) <= (1e-12 if self.exact else 1e-2) * np.sqrt(np.abs(np.diag(self.cov)))).all())

    def norm_squared(self) -> float:
        """`E |noise|^2`."""
        return np.inf if self.no_second.any() else float(np.trace(self.cov) + self.mean @ self.mean)

    def norm_fourth(self) -> float:
        """`E |w|^4`, of the centred noise."""
        if self.no_fourth.any():
            return np.inf
        return float(np.trace(self.cov) ** 2 + 2 * (self.cov**2).sum() + self.cumulants(np.eye(len(self.cov)))[1])
