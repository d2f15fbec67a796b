"""Fast draws from a SciPy distribution of either style, which agree with what its density says."""

import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from distlqr.analytic.validation import Array

Quantile = Callable[[Array], Array]

_MOST_POINTS = 2**22  # of a discrete law's table
_NEGLIGIBLE = 1e-12  # the mass that a table may leave out
_SLOW_QUANTILES = ("ksone", "kstwo")  # they have a quantile function, but it is a search
_CIRCULAR = ("vonmises", "vonmises_line", "wrapcauchy")  # their draws are wrapped after `loc` and `scale` apply


def is_frozen(law: Any) -> bool:
    """Whether `law` is of SciPy's older style, as `stats.gamma(2)` is."""
    return hasattr(law, "dist") and hasattr(law, "ppf")


def is_discrete(law: Any) -> bool:
    if is_frozen(law):
        return hasattr(law.dist, "pmf")
    return any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__)


def standard_form(frozen: Any) -> tuple[Any, float, float]:
    """A frozen law without its `loc` and `scale`, and those two. Counts that were written as floats become whole."""
    shapes = (frozen.dist.shapes or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    values = [given[name] for name in shapes]
    if is_discrete(frozen):
        values = [int(value) if np.ndim(value) == 0 and float(value).is_integer() else value for value in values]
    return frozen.dist(*values), float(given.get("loc", 0)), float(given.get("scale", 1))


class Sampler:
    """Draws from one law.

    Attributes
    ----------
    table
        The tabulated quantile function, for a law from which SciPy would draw by a search for each number.
    """

    def __init__(self, law: Any) -> None:
        self._law = law
        self._loc = 0.0
        self._scale = 1.0
        # SciPy casts a discrete draw to an integer after it has added `loc`.
        if is_frozen(law) and (is_discrete(law) or law.dist.name in _CIRCULAR):
            self._law, self._loc, self._scale = standard_form(law)
        self.table: Quantile | None = None
        if _is_slow(law):
            standard = _discrete_table(self._law) if is_discrete(law) else continuous_table(self._law)
            if standard is not None:
                self.table = lambda u: self._loc + self._scale * standard(u)

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        if self.table is not None:
            return self.table(rng.random(size))
        if is_frozen(self._law):
            return np.asarray(self._loc + self._scale * self._law.rvs(size=size, random_state=rng))
        return np.asarray(self._loc + self._scale * self._law.sample(size, rng=rng))


def _is_slow(law: Any) -> bool:
    """Whether the family overrides neither of the two methods from which SciPy can draw directly."""
    if not is_frozen(law):
        custom = type(law).__name__ == "CustomDistribution"
        return custom and not {"_sample_formula", "_icdf_formula"} & set(vars(type(law)))
    return law.dist.name in _SLOW_QUANTILES or not overrides(law, "_rvs", "_ppf")


def overrides(frozen: Any, *methods: str) -> bool:
    """Whether the family has a formula of its own for any of `methods`."""
    generic = ("rv_generic", "rv_continuous", "rv_discrete")
    own = [base for base in type(frozen.dist).__mro__ if base.__name__ not in generic]
    return any(method in vars(base) for base in own for method in methods)


def _discrete_table(law: Any) -> Quantile | None:
    """A discrete law's quantile function, from a table of its masses; None if the tails are too long for one."""
    low, high = law.support()
    median = float(law.median())
    half_width = 64
    while half_width <= _MOST_POINTS:
        points = np.arange(max(low, median - half_width), min(high, median + half_width) + 1)
        mass = np.cumsum(law.pmf(points))
        if mass[-1] >= 1 - _NEGLIGIBLE or (points[0], points[-1]) == (low, high):
            return lambda u: points[mass.searchsorted(u * mass[-1], "right").clip(max=len(points) - 1)]
        half_width *= 4
    return None


def continuous_table(law: Any) -> Quantile | None:
    """A spline through the CDF, whose error SciPy checks as it builds it; None if it cannot."""
    from scipy.stats import sampling

    domain = law.support()
    if is_frozen(law) and law.dist.name == "vonmises":  # its stated support is the whole line, all turns of it
        _, loc, scale = standard_form(law)
        domain = loc - np.pi * scale, loc + np.pi * scale
    functions = SimpleNamespace(cdf=lambda x: float(law.cdf(x)), pdf=lambda x: float(law.pdf(x)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            spline = sampling.NumericalInverseHermite(functions, domain=domain, u_resolution=1e-8)
    except (sampling.UNURANError, ValueError):
        return None
    return lambda u: np.asarray(spline.ppf(np.clip(u, _NEGLIGIBLE, 1 - _NEGLIGIBLE)))
