"""The built-in noises. Scalar arguments apply to every coordinate once a problem fixes the dimension."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from distlqr.analytic import validation
from distlqr.analytic.linalg import factor
from distlqr.analytic.validation import Array

from .base import Joint, Noise
from .memory import find_memory
from .moments import Moments


class _Family(Noise):
    """A noise that keeps its arguments, so that it can be repeated over more coordinates and written to a file."""

    kind: str

    def _remember(self, dim: int, scalar: bool, **arguments: Array | float) -> None:
        self.dim = self.uniforms_per_draw = dim
        self._scalar = scalar
        self._arguments = arguments

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        # Coordinates are stored row by row, which NumPy broadcasts over several times faster.
        return self.from_uniforms(np.maximum(rng.random((self.uniforms_per_draw, size)), 2.0**-54).T)

    def widened_to(self, dim: int) -> Noise:
        if not self._scalar or dim == 1:
            return self
        wide = {name: np.repeat(value, dim) if np.ndim(value) else value for name, value in self._arguments.items()}
        return type(self)(**wide)

    def as_table(self) -> dict[str, Any]:
        return {"kind": self.kind, **{name: np.asarray(value).tolist() for name, value in self._arguments.items()}}


def _scale(value: ArrayLike) -> Array:
    scale = validation.vector("scale", value)
    if (scale < 0).any():
        raise ValueError(f"scale must not be negative, found {scale.min()}")
    return scale


class Gaussian(_Family):
    """Normal noise with covariance `cov`, which may be singular, and zero mean unless `mean` is given."""

    kind = "gaussian"
    is_gaussian = True

    def __init__(self, cov: ArrayLike, mean: ArrayLike | None = None) -> None:
        centre = validation.finite("mean", 0.0 if mean is None else mean)
        isotropic = validation.finite("the covariance cov", cov).ndim == 0
        self.cov = validation.semidefinite("the covariance cov", cov, centre.size if isotropic else None)
        self.mean = validation.vector("mean", centre, len(self.cov))
        self._remember(len(self.cov), isotropic and centre.ndim == 0, cov=self.cov, mean=self.mean)
        root = factor(self.cov)
        self.bounded_density = root.shape[1] == self.dim
        self._root = root if root.size else np.zeros((self.dim, 1))
        self.uniforms_per_draw = self._root.shape[1]

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._from_normal(rng.standard_normal((self.uniforms_per_draw, size)))

    def moments(self) -> Moments:
        return Moments.light_tailed(self.mean, self.cov)

    def from_uniforms(self, u: Array) -> Array:
        return self._from_normal(ndtri(u.T))

    def _from_normal(self, normal: Array) -> Array:
        return np.asarray(self._root @ normal + self.mean[:, None]).T

    def widened_to(self, dim: int) -> Noise:
        return Gaussian(self.cov[0, 0] * np.eye(dim), self.mean[0]) if self._scalar and dim > 1 else self


class Uniform(_Family):
    """Independent coordinates, uniform between `low` and `high`."""

    kind = "uniform"

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        low = validation.finite("low", low)
        high = validation.finite("high", high)
        dim = max(low.size, high.size)
        self.low = validation.vector("low", low, dim)
        self.high = validation.vector("high", high, dim)
        if (self.low > self.high).any():
            raise ValueError(f"low must not exceed high, found low = {self.low} and high = {self.high}")
        self._remember(dim, low.ndim == high.ndim == 0, low=self.low, high=self.high)
        self.bounded_density = bool((self.low < self.high).all())

    def moments(self) -> Moments:
        return Moments.independent((self.low + self.high) / 2, (self.high - self.low) ** 2 / 12, 0.0, -1.2)

    def from_uniforms(self, u: Array) -> Array:
        return np.asarray(self.low + (self.high - self.low) * u)


class Laplace(_Family):
    """Independent Laplace coordinates, each of variance `2 scale^2`."""

    kind = "laplace"

    def __init__(self, scale: ArrayLike) -> None:
        self.scale = _scale(scale)
        self._remember(len(self.scale), np.ndim(scale) == 0, scale=self.scale)
        self.bounded_density = bool(self.scale.all())

    def moments(self) -> Moments:
        return Moments.independent(np.zeros(self.dim), 2 * self.scale**2, 0.0, 3.0)

    def from_uniforms(self, u: Array) -> Array:
        return np.asarray(self.scale * np.copysign(np.log(2 * np.minimum(u, 1 - u)), u - 0.5))


class StudentT(_Family):
    """Independent Student-t coordinates. The cost has no variance for `df <= 4` and no mean for `df <= 2`."""

    kind = "student-t"

    def __init__(self, df: float, scale: ArrayLike = 1.0) -> None:
        if validation.finite("df", df).ndim or df <= 0:
            raise ValueError(f"df must be one positive number, found {df}")
        self.df = float(df)
        self.scale = _scale(scale)
        self._remember(len(self.scale), np.ndim(scale) == 0, df=self.df, scale=self.scale)
        self.uniforms_per_draw = 2 * self.dim
        self.mean = np.full(self.dim, 0.0 if df > 1 else np.nan)
        self.bounded_density = bool(self.scale.all())

    def moments(self) -> Moments:
        df = self.df
        var = self.scale**2 * df / (df - 2) if df > 2 else np.where(self.scale > 0, np.inf, 0.0)
        return Moments.independent(np.zeros(self.dim), var, 0.0, 6 / (df - 4) if df > 4 else np.inf)

    def from_uniforms(self, u: Array) -> Array:
        # Bailey's polar form: exact, and far cheaper than the quantile function.
        length = np.sqrt(self.df * np.expm1(-2 / self.df * np.log(u[:, : self.dim])))
        return np.asarray(self.scale * length * np.cos(np.pi * u[:, self.dim :]))


class GaussianMixture(_Family):
    """A mixture of `k` Gaussians: `weights` of shape `(k,)`, and one mean and one covariance for each."""

    kind = "gaussian-mixture"

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: Any) -> None:
        self.weights = validation.vector("weights", validation.probabilities("weights", weights))
        k = len(self.weights)
        self.means = validation.matrix("means", means, k)
        dim = self.means.shape[1]
        each = list(covs) if np.iterable(covs) else [covs] * k
        if len(each) != k:
            raise ValueError(f"covs must hold one covariance for each of the {k} weights, found {len(each)}")
        self.covs = np.array([validation.semidefinite(f"the covariance covs[{i}]", each[i], dim) for i in range(k)])
        self._remember(dim, False, weights=self.weights, means=self.means, covs=self.covs)
        self.uniforms_per_draw = dim + 1
        roots = [factor(cov) for cov in self.covs]
        self.bounded_density = all(root.shape[1] == dim for root, w in zip(roots, self.weights, strict=True) if w > 0)
        self._roots = np.stack([np.pad(root, ((0, 0), (0, dim - root.shape[1]))) for root in roots], axis=-1)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self._mix(rng.random(size), rng.standard_normal((self.dim, size)))

    def moments(self) -> Moments:
        return Moments.mixture(self.weights, self.means, self.covs)

    def from_uniforms(self, u: Array) -> Array:
        return self._mix(u[:, 0], ndtri(u[:, 1:].T))

    def _mix(self, u: Array, normal: Array) -> Array:
        component = (u >= np.cumsum(self.weights)[:-1, None]).sum(axis=0)
        draws = self.means.T.take(component, axis=1)
        for j, row in enumerate(normal):
            draws += self._roots[:, j].take(component, axis=1) * row
        return np.asarray(draws).T


class Empirical(_Family):
    """Draws, with replacement, from the rows of `samples`.

    It warns if the rows depend on earlier ones, as in a log of gusts: independent draws then misstate the risk. Rows
    that are not in the order of time can be shuffled to avoid the warning.
    """

    kind = "empirical"

    def __init__(self, samples: ArrayLike) -> None:
        array = validation.finite("samples", samples)
        if array.ndim not in (1, 2):
            raise ValueError(f"samples must have shape (draws, dim), found {array.shape}")
        self.samples = array.reshape(len(array), -1)
        if memory := find_memory(self.samples):
            warnings.warn(
                f"the samples are autocorrelated: {memory}. Empirical draws them independently, which can understate "
                "the risk by far. Make the noise's memory a state of the plant, as the manual shows under 'Noise with "
                "a memory'; or, if the rows are not in the order of time, shuffle them",
                stacklevel=2,
            )
        self._remember(self.samples.shape[1], False, samples=self.samples)
        self.uniforms_per_draw = 1
        # In order of size, evenly spread indices are evenly spread costs.
        self._columns = self.samples[np.argsort((self.samples**2).sum(axis=1), kind="stable")].T.copy()

    def moments(self) -> Moments:
        return Moments.mixture(np.full(len(self.samples), 1 / len(self.samples)), self.samples)

    def from_uniforms(self, u: Array) -> Array:
        return np.asarray(self._columns.take((u[:, 0] * len(self.samples)).astype(np.intp), axis=1, mode="clip")).T


FAMILIES = {family.kind: family for family in (Gaussian, Uniform, GaussianMixture, Laplace, StudentT, Empirical)}


def _bimodal(dim: int) -> Noise:
    return Joint(*[GaussianMixture([0.5, 0.5], [-0.99, 0.99], 1 - 0.99**2)] * dim)


_UNIT_NOISES: dict[str, tuple[Callable[[int], Noise], str]] = {
    "gaussian": (lambda dim: Gaussian(np.eye(dim)), "normal; its cost's law is computed to 1e-9"),
    "uniform": (lambda dim: Uniform(np.full(dim, -(3**0.5)), 3**0.5), "bounded"),
    "bimodal": (_bimodal, "two narrow peaks"),
    "laplace": (lambda dim: Laplace(np.full(dim, 0.5**0.5)), "exponential tails"),
    "student-t": (lambda dim: StudentT(5, np.full(dim, 0.6**0.5)), "heavy tails, with 5 degrees of freedom"),
}
NOISE_NAMES = tuple(_UNIT_NOISES)
NOISE_SUMMARIES = {name: summary for name, (_, summary) in _UNIT_NOISES.items()}


def named_noise(name: str, like: Noise) -> Noise:
    """The noise called `name`, with the mean and covariance of `like`."""
    build, _ = _UNIT_NOISES[validation.choice("noise", name, NOISE_NAMES)]
    moments = like.moments()
    if moments.no_second.any():
        raise ValueError(f"noise {name!r} is scaled to the problem's own covariance, and that is infinite")
    root = factor(moments.cov)
    if name == "gaussian" or not root.size:
        return Gaussian(moments.cov, moments.mean)
    return build(root.shape[1]).transform(root, moments.mean)
