"""The law of a very large plant, from its generating function `K` on one ray through the origin.

Each node of a saddle-point contour needs a Riccati sweep of its own, while all nodes of a ray share one. The price is
that tails have absolute and not relative accuracy. With `M(s) = exp(K(s) - s y)` and `s = exp(t + i ANGLE)`,

    P(G > y) = (ANGLE + Im integral M dt) / pi.

`M` stays bounded while the angle moves by 15 degrees either way, so the trapezoid rule in `t` converges like
`exp(-1.6 / spacing)`.
"""

import numpy as np

from distlqr.analytic.law.progress import tell
from distlqr.analytic.validation import Array

from .generating_function import GeneratingFunction
from .inversion import Tails

RESOLUTION = 1e-12  # smaller tails are returned as zero
_ANGLE = np.radians(75)
_SPACING = 0.04
_NORMAL_WITHIN = 1e-4  # of |s| times the deviation: below it, K is that of a normal law
_FIRST = 1e-14  # the ray's ends, in the same unit
_LAST = 1e12
_DEVIATIONS = 7.5  # the lower tail is lighter than a normal one, so this far down it is below the resolution
_POINTS = 256  # summed at once


class RayInversion:
    """`Inversion`'s interface, for fixed states. `mean`, `var` and `least` are those of `(G - base) / unit`."""

    def __init__(
        self, function: GeneratingFunction, unit: float, states: Array, mean: Array, var: Array, least: Array
    ) -> None:
        std = np.sqrt(var)
        self._mean = mean
        self._lowest = np.maximum(least, mean - _DEVIATIONS * std)
        nodes = []
        values = []
        first = _NORMAL_WITHIN / std.max() * np.exp(1j * _ANGLE)
        for s, K in function.outwards(first / unit, _SPACING, states):
            nodes.append(s * unit)
            values.append(K)
            tell("Riccati steps", len(nodes), max(len(nodes) + 1, int(np.log(10 / _NORMAL_WITHIN) / _SPACING)))
            negligible = (K - nodes[-1] * self._lowest).real < np.log(RESOLUTION / 100)
            if (negligible.all() and len(nodes) > 1) or abs(nodes[-1]) * std.min() > _LAST:
                break
        self._spacing = float(np.log(abs(nodes[1] / nodes[0])))
        # Nearer to the origin, the mean and the variance determine K.
        near = first * np.exp(-self._spacing * np.arange(int(np.log(_NORMAL_WITHIN / _FIRST) / self._spacing), 0, -1))
        self._s = np.concatenate([near, nodes])
        self._K = np.hstack([np.outer(mean, near) + np.outer(var, near**2 / 2), np.transpose(values)])

    def forget(self) -> None:
        """Nothing depends on earlier calls."""

    def readers(self, x: Array, which: slice) -> Array:
        """The numbers of the states `x[which]`, for `tails`."""
        return np.arange(len(x))[which]

    def tails(self, states: Array, base: Array, rows: Array, y: Array, cutoffs: tuple[float, float]) -> Tails:
        rows = states[rows]
        s = self._s
        h = self._spacing
        gap = self._mean[rows] - y
        density, above, excess = np.zeros((3, len(y)))
        inside = np.flatnonzero(y > self._lowest[rows])
        for start in range(0, len(inside), _POINTS):
            here = inside[start : start + _POINTS]
            exponent = self._K[rows[here]] - np.outer(y[here], s)
            M = np.exp(exponent)
            remainder = -1 / (s[-1] * np.expm1(h))  # the rest of the sum of (M - 1) / s, where M is zero
            density[here] = h * (M @ s).imag / np.pi
            above[here] = (_ANGLE + h * M.sum(axis=1).imag) / np.pi
            excess[here] = (_ANGLE * gap[here] + h * (np.expm1(exponent) @ (1 / s) + remainder).imag) / np.pi
        upper = gap < 0
        probability = np.where(upper, above, 1 - above)
        overshoot = np.where(upper, excess, excess - gap)
        resolved = (y > self._lowest[rows]) & (probability > RESOLUTION)
        return Tails(upper, np.where(resolved, 0, -np.inf), *np.maximum([density, probability, overshoot], 1e-300))
