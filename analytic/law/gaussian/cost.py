"""The exact law of the cost under Gaussian noise."""

import warnings

import numpy as np
from scipy.special import expit, ndtri

from distlqr.analytic.law.chain import Chain, with_one
from distlqr.analytic.law.distribution import AccuracyWarning, CostDistribution, warn_if_missed
from distlqr.analytic.linalg import quadratic
from distlqr.analytic.validation import EPS, Array

from .generating_function import GeneratingFunction
from .inversion import QUADRATURE_ERROR, Inversion, Tails
from .ray import RESOLUTION, RayInversion
from .riccati_step import LARGE

DEFAULT_TOL = 1e-9
_UNDERFLOW = -750.0  # the log of a probability that is zero in float64
_ROUNDS_AWAY = -40.0  # the log of a probability that vanishes when subtracted from 1
_BLOCK_ENTRIES = 2**21  # of the states' outer products, held at once
_VERY_LARGE = 128  # dimensions past which saddle-point contours would take hours


class GaussianCost(CostDistribution):
    """A generalised chi-square law, inverted from its generating function where it is asked for."""

    method = "Riccati generating function, saddle-point contours"

    def __init__(self, chain: Chain, start: Array, tol: float | None) -> None:
        super().__init__(*chain.mean_and_var(start))
        start = start.reshape(-1, start.shape[-1])
        self._x = with_one(start)
        self._base = quadratic(self._x, chain.forms.base)  # the cost with the noise at its mean
        self._least = np.clip(quadratic(self._x, chain.least.form), 0, self._mean)
        # The inversion's unit is a power of two near the cost's standard deviation at x = 0.
        self._unit = float(2.0 ** np.round(np.log2(chain.forms.var[-1, -1]) / 2))
        self._inversion: Inversion | RayInversion
        function = GeneratingFunction(chain)
        if chain.terms is None and len(chain.body.A) > _VERY_LARGE:
            self._inversion = RayInversion(
                function,
                self._unit,
                self._x,
                mean=(self._mean - self._base) / self._unit,
                var=self._var / self._unit**2,
                least=(self._least - self._base) / self._unit,
            )
            self.method = f"Riccati generating function on a ray, with tails below {RESOLUTION:g} taken as zero"
        else:
            self._inversion = Inversion(function, self._unit, self._x if self._by_state else None)
        self._ginis = np.full(len(start), np.nan)  # each law's `E |G - G'| / 2`, once it has been computed

        # Rounding's share of the error is read from how far a jitter of the dynamics moves the mean and the variance.
        mean, var = chain.jittered().mean_and_var(start)
        self._size = quadratic(np.abs(self._x), np.abs(chain.forms.base))  # scales the rounding error of `_base`
        shift = np.abs(mean - self._mean) + EPS * self._size / 2
        self.error = QUADRATURE_ERROR + float(np.max(shift / np.sqrt(self._var) / 2 + np.abs(var / self._var - 1)))
        warn_if_missed(self.error, tol or DEFAULT_TOL, "float64 rounding allows no better for this plant and state")

    @property
    def _by_state(self) -> bool:
        """Whether to cache values at the states instead of matrices, because that saves memory on a large plant."""
        count, dimension = self._x.shape
        return bool(dimension > LARGE and count < dimension**2)

    def _tails(self, z: Array, rows: Array, cutoffs: tuple[float, float] = (_UNDERFLOW, _UNDERFLOW)) -> Tails:
        """The smaller tail at each `z`, computed for one block of states at a time."""
        result = Tails.zeros(len(z))
        possible = np.flatnonzero(z > self._least[rows])
        width = len(self._x) if self._by_state else self._x.shape[1] ** 2
        size = min(1024, max(1, _BLOCK_ENTRIES // width))
        blocks = rows[possible] // size
        for block in np.flatnonzero(np.bincount(blocks)):
            points = possible[blocks == block]
            states = slice(block * size, (block + 1) * size)
            part = self._inversion.tails(
                self._inversion.readers(self._x, states),
                base=self._size[states] / self._unit,
                rows=rows[points] - states.start,
                y=np.minimum(z[points] - self._base[rows[points]], 1e300 * min(self._unit, 1)) / self._unit,
                cutoffs=cutoffs,
            )
            for name, values in vars(part).items():
                getattr(result, name)[points] = values
        return result

    def _check_tail(self, p: Array) -> None:
        if isinstance(self._inversion, RayInversion) and ((p > 0) & (p < 100 * RESOLUTION)).any():
            warnings.warn(
                f"a tail of {p[p > 0].min():.2g} is beyond what is resolved for a plant this large", AccuracyWarning, 3
            )

    def forget(self) -> None:
        self._inversion.forget()
        self._ginis[:] = np.nan

    def _cdf(self, z: Array, rows: Array) -> Array:
        return self._tails(z, rows, (_UNDERFLOW, _ROUNDS_AWAY)).mass(upper=False)

    def _sf(self, z: Array, rows: Array) -> Array:
        return self._tails(z, rows, (_ROUNDS_AWAY, _UNDERFLOW)).mass(upper=True)

    def _logsf(self, z: Array, rows: Array) -> Array:
        return self._tails(z, rows, (_UNDERFLOW, -np.inf)).log_mass(upper=True)

    def _pdf(self, z: Array, rows: Array) -> Array:
        tails = self._tails(z, rows)
        return np.asarray(np.exp(tails.log_scale + np.log(tails.density / self._unit)))

    def profile(self, z: Array, rows: Array) -> tuple[Array, Array, Array, Array]:
        tails = self._tails(z, rows, (_ROUNDS_AWAY, _UNDERFLOW))
        overshoot = np.exp(tails.log_scale) * tails.overshoot * self._unit
        gap = z - self._mean[rows]
        cdf = tails.mass(upper=False)
        return cdf, overshoot + np.where(tails.upper, gap, 0), overshoot - np.where(tails.upper, 0, gap), cdf

    def quantile(self, below: Array, above: Array, rows: Array) -> Array:
        """Newton's method on the log of the smaller tail, kept inside a bracket."""
        result = np.where(above == 0, np.inf, self._least[rows])
        todo = np.flatnonzero((below > 0) & (above > 0))
        below = below[todo]
        above = above[todo]
        rows = rows[todo]
        least = self._least[rows]
        mean = self._mean[rows]
        std = np.sqrt(self._var[rows])
        upper = above < below
        target = np.log(np.minimum(below, above))
        # A sum of chi-squares has a sub-Gaussian lower tail and a sub-gamma upper one.
        lo = np.maximum(least, mean - std * np.sqrt(-2 * np.log(below)) - 4 * EPS * mean)
        hi = mean + std * (np.sqrt(-2 * np.log(above)) - 1.5 * np.log(above)) + 4 * EPS * mean
        # The first guess is the Wilson-Hilferty quantile of a gamma law with the same mean and variance.
        ratio = std / (3 * np.maximum(mean - least, std / 2))
        normal = np.where(upper, -ndtri(above), ndtri(below))
        z = np.clip(least + (mean - least) * np.maximum(1 - ratio**2 + ratio * normal, 0.05) ** 3, lo, hi)
        for _ in range(200):
            if not len(todo):
                break
            tails = self._tails(z, rows, (2 * _UNDERFLOW, 2 * _UNDERFLOW))
            log_tail = tails.log_mass(upper)
            residual = np.where(upper, target - log_tail, log_tail - target)
            lo = np.where(residual < 0, z, lo)
            hi = np.where(residual < 0, hi, z)
            with np.errstate(all="ignore"):
                step = -residual * np.exp(log_tail - tails.log_scale) * self._unit / tails.density
                # Near the least cost the CDF is a power of z - least, so the lower side steps in its log.
                guess = z + np.where(upper, step, (z - least) * np.expm1(step / (z - least)))
            inside = (guess >= lo) & (guess <= hi)
            converged = inside & ((np.abs(residual) < 1e-6) | (guess == z))
            done = converged | (hi - lo <= 4 * EPS * hi + 1e-40 * std)
            z = np.where(inside, guess, (lo + hi) / 2)
            result[todo] = z
            todo, z, lo, hi, least, std, upper, target, rows = (
                each[~done] for each in (todo, z, lo, hi, least, std, upper, target, rows)
            )
        return result

    def mean_of_minimum(self, rows: Array) -> Array:
        """The mean less the integral of `(2p - 1) quantile(p)`, by the tanh-sinh rule."""
        missing = np.unique(rows[np.isnan(self._ginis[rows])])
        step = 1 / 6
        t = step * np.arange(-17, 18)
        below = expit(np.pi * np.sinh(t))
        above = expit(-np.pi * np.sinh(t))
        z = self.quantile(np.tile(below, len(missing)), np.tile(above, len(missing)), np.repeat(missing, len(t)))
        weights = step * np.pi * np.cosh(t) * below * above * (below - above)
        self._ginis[missing] = (z.reshape(-1, len(t)) - self._mean[missing, None]) @ weights
        return np.asarray(self._mean[rows] - self._ginis[rows])
