"""Noise from SciPy's distributions, which users may give wherever a noise is needed."""

from functools import cached_property
from typing import Any

import numpy as np

from distlqr.analytic.validation import Array

from .base import Noise
from .moments import Moments
from .scipy_draws import Sampler, is_discrete, is_frozen
from .scipy_moments import four_moments


class Independent(Noise):
    """One `scipy.stats` distribution for each coordinate.

    Each may be frozen, as `stats.gamma(2)` is; of the newer style, as `stats.Normal()` and `stats.Mixture` are; or an
    `rv_histogram`. Moments are checked against the decay of the tails, since SciPy can give a finite figure for an
    infinite moment. Families that SciPy samples by a search are tabulated, to 1e-8 in the CDF.
    """

    def __init__(self, *distributions: Any) -> None:
        if not distributions or not all(map(_is_scipy_law, distributions)):
            raise ValueError("Independent needs frozen scipy.stats distributions, such as scipy.stats.gamma(2)")
        self.distributions = tuple(each() if _needs_no_shape(each) else each for each in distributions)
        self.dim = len(distributions)
        for each in self.distributions:
            if np.ndim(each.support()[0]) or np.isnan(each.support()).any():
                found = f"{each.dist.name}{each.args or each.kwds}" if is_frozen(each) else repr(each)
                raise ValueError(f"Independent needs valid scalar parameters, found {found}")
        self.bounded_density = all(map(_has_bounded_density, self.distributions))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_samplers"}

    @cached_property
    def mean(self) -> Array:
        """The mean vector, with inf or NaN where the tails leave none."""
        return np.array(self._figures[0])

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return np.array([sampler(rng, size) for sampler in self._samplers], dtype=float).T

    def moments(self) -> Moments:
        return Moments.independent(*self._figures)

    @cached_property
    def _samplers(self) -> list[Sampler]:
        distinct = {id(each): each for each in self.distributions}
        built = {key: Sampler(each) for key, each in distinct.items()}
        return [built[id(each)] for each in self.distributions]

    @cached_property
    def _figures(self) -> Array:
        """The mean, variance, skew and excess kurtosis as rows, with a column for each coordinate."""
        distinct = dict(zip(self._samplers, self.distributions, strict=True))
        found = {sampler: four_moments(each, sampler.table) for sampler, each in distinct.items()}
        return np.array([found[sampler] for sampler in self._samplers]).T

    def as_table(self) -> dict[str, Any]:
        from scipy import stats

        # Only a family of SciPy's own is fixed by its name and parameters. Two histograms share both.
        for each in self.distributions:
            if not is_frozen(each) or type(each.dist) is not type(getattr(stats, each.dist.name, None)):
                return super().as_table()
        tables = [
            {"name": each.dist.name, "args": np.asarray(each.args).tolist()}
            | {name: np.asarray(value, float).tolist() for name, value in each.kwds.items()}
            for each in self.distributions
        ]
        return {"kind": "independent", "distributions": tables}


def sized(name: str, noise: object, dim: int) -> Noise:
    """Check a noise on `dim` coordinates. One given by scalars, or a SciPy distribution, applies to each."""
    if _is_scipy_law(noise):
        return Independent(*[noise] * dim)
    if not isinstance(noise, Noise):
        raise ValueError(f"{name} must be a Noise, such as Gaussian(cov); found {type(noise).__name__}")
    noise = noise.widened_to(dim)
    found = getattr(noise, "dim", None)
    if found != dim:
        raise ValueError(f"{name} must have dimension {dim}, found {found}; noise.transform(G) changes it")
    return noise


def _is_scipy_law(value: Any) -> bool:
    """Whether `value` is one fully specified distribution of SciPy's."""
    new_style = hasattr(value, "icdf") and hasattr(value, "ccdf") and not isinstance(value, type)
    return is_frozen(value) or new_style or _needs_no_shape(value)


def _needs_no_shape(family: Any) -> bool:
    return hasattr(family, "freeze") and getattr(family, "numargs", None) == 0


def _has_bounded_density(law: Any) -> bool:
    if is_discrete(law):
        return False
    with np.errstate(all="ignore"):  # one point at a time, which SciPy 1.16's `gengamma` needs at its support's end
        return all(np.isfinite(law.pdf(z)) for z in (*law.support(), law.median()) if np.isfinite(z))
